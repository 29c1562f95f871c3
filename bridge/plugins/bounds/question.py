"""What the user asks, in the model's slots: what varies, where to search, and what to prove."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from bridge.diagnostics import UsageError, listed
from bridge.model.model import Model
from bridge.model.values import parameter_values
from bridge.model.variables import Causality, Type, Variability
from bridge.simulate.names import Names
from bridge.vary import Variation, decimal

Ends = tuple[Fraction, Fraction]
Side = int | Fraction
"""A slot, or a number."""

TIME = -1
"""Stands for time among the slots."""

_RELATION = re.compile(r"(<=|>=|<|>)")


@dataclass(frozen=True)
class Comparison:
    lower: Side
    upper: Side
    strict: bool


@dataclass(frozen=True)
class Claim:
    text: str
    comparisons: tuple[Comparison, ...]
    """The claim is that all of them hold."""


class Question:
    def __init__(
        self,
        model: Model,
        variations: Sequence[Variation],
        ranges: dict[str, Ends],
        claims: Sequence[str],
        outputs: Sequence[str],
    ) -> None:
        self.model = model
        self._names = Names([name for variable in model.variables for name in variable.element_names()])
        self.uncertain: dict[int, Ends] = {}
        self._lists: list[tuple[Variation, list[int]]] = []
        self._add_variations(variations)
        self.ranges = {slot: ends for name, ends in ranges.items() for slot in self._searched(name)}
        self.claims = [self._claim(text) for text in claims]
        self.outputs = [slot for pattern in outputs for slot in self._slots(pattern, "report")]

    def cases(self) -> Iterator[tuple[dict[str, float], dict[int, Fraction]]]:
        """Each combination of the listed values, by name and by slot."""
        choices = [[self._value(text, slots[0]) for text in listing.cases] for listing, slots in self._lists]
        for values in product(*choices):
            chosen = list(zip(self._lists, values, strict=True))
            yield (
                {listing.name: float(value) for (listing, _), value in chosen},
                {slot: value for (_, slots), value in chosen for slot in slots},
            )

    def name(self, slot: int) -> str:
        return "time" if slot == TIME else self.model.slot_name(slot)

    def _slots(self, pattern: str, verb: str) -> list[int]:
        if found := self._names.matching(pattern):
            return found
        message = f"cannot {verb} `{pattern}`: {self.model.name} has no such variable"
        raise UsageError(message, None, *self._names.suggestion(pattern))

    def _add_variations(self, variations: Sequence[Variation]) -> None:
        nominal = parameter_values(self.model)
        taken: set[int] = set()
        for variation in variations:
            slots = self._slots(variation.name, "vary")
            for slot in slots:
                self._check_variable(slot, taken)
                if not variation.cases:
                    self.uncertain[slot] = variation.interval(float(nominal[slot]))
            taken.update(slots)
            if variation.cases:
                self._lists.append((variation, slots))

    def _check_variable(self, slot: int, taken: set[int]) -> None:
        variable = self.model.variable_at(slot)
        if slot in taken:
            reason, remedy = "it is given twice", "Leave out one."
        elif variable.structural:
            reason, remedy = "it shapes the equations", "Run `bound` once for each value, with --set."
        elif variable.variability is Variability.CONSTANT or (
            variable.final and variable.binding is not None
        ):
            reason, remedy = "it is constant or final", "Vary a parameter that it depends on."
        elif not self._is_given(slot):
            reason, remedy = "it is neither a parameter nor an input", "To say where to search, use --range."
        else:
            return
        raise UsageError(f"cannot vary `{self.name(slot)}`: {reason}", variable.position, remedy)

    def _is_given(self, slot: int) -> bool:
        variable = self.model.variable_at(slot)
        return variable.variability <= Variability.PARAMETER or variable.causality is Causality.INPUT

    def _searched(self, pattern: str) -> list[int]:
        if pattern == "time":
            return [TIME]
        slots = [slot for slot in self._slots(pattern, "set the range of") if not self._is_given(slot)]
        if not slots:
            raise UsageError(f"`{pattern}` is a parameter or an input, and has no range", None, "Use --vary.")
        return slots

    def _value(self, text: str, slot: int) -> Fraction:
        variable = self.model.variable_at(slot)
        literals = variable.enumeration.literals if variable.enumeration else ()
        words = {literal: k for k, literal in enumerate(literals, 1)}
        if variable.type is Type.BOOLEAN:
            words = {"false": 0, "true": 1, "False": 0, "True": 1}
        try:
            value = decimal(words.get(text.rpartition(".")[2], text))
        except ValueError:
            value = None
        whole = value is not None and value.denominator == 1 and (not words or value in words.values())
        if value is None or not (whole or variable.type is Type.REAL):
            wanted = listed(literals) or ("true or false" if words else f"a finite {variable.type}")
            raise UsageError(f"`{variable.name}` cannot be {text}: it takes {wanted}")
        return value

    def _claim(self, text: str) -> Claim:
        comparisons = []
        for chain in re.split(r"\band\b", text):
            parts = [part.strip() for part in _RELATION.split(chain)]
            if len(parts) < 3:
                raise _unreadable(text)
            for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
                lowers, uppers = (
                    self._sides(side, text) for side in (left, right)[:: 1 if "<" in sign else -1]
                )
                if min(len(lowers), len(uppers)) > 1:
                    raise _unreadable(text)
                comparisons += [Comparison(*pair, "=" not in sign) for pair in product(lowers, uppers)]
        return Claim(text.strip(), tuple(comparisons))

    def _sides(self, side: str, claim: str) -> Sequence[Side]:
        try:
            return [decimal(side)]
        except ValueError:
            if not self._names.find(side) and not re.fullmatch(r"[\w.\[\],]+", side):
                raise _unreadable(claim) from None
        return self._slots(side, "prove a claim about")


def _unreadable(claim: str) -> UsageError:
    return UsageError(
        f"cannot read the claim `{claim}`",
        None,
        "Compare variables and numbers, as in 'T < 480', '0.9 <= xD <= 0.96' or 'T < Tmax and cA > 0'.",
        "For an expression, give it a name in the model.",
    )
