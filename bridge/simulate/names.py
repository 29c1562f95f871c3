"""Finding variables by name, by the name of their array, or by a pattern."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from bridge.diagnostics import UsageError

_ELEMENT = re.compile(r"(.*)\[(\d+(?:,\d+)*)\](\)*)", re.DOTALL)
_MOST_COMPARED = 20_000


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """`A[1,2]` gives `A` and (1, 2); `der(T[3])` gives `der(T)` and (3,); a scalar has no subscripts."""
    match = _ELEMENT.fullmatch(name)
    return (match[1] + match[3], tuple(map(int, match[2].split(",")))) if match else (name, ())


def tidy(name: str) -> str:
    """Without the spaces that people type around a name and in its subscripts."""
    return re.sub(r"\[[\d,\s]+\]", lambda match: "".join(match[0].split()), name.strip())


class Names:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._names)}

    @cached_property
    def _arrays(self) -> dict[str, list[tuple[tuple[int, ...], int]]]:
        arrays = defaultdict(list)
        for place, name in enumerate(self._names):
            array, subscripts = split_element(name)
            if subscripts:
                arrays[array].append((subscripts, place))
        return arrays

    def find(self, name: str) -> list[int]:
        """The place of a scalar, or those of an array's elements row by row; empty if there is neither."""
        for spelling in (name, tidy(name)):
            if spelling in self.places:
                return [self.places[spelling]]
        return [place for _, place in sorted(self._arrays.get(tidy(name), []))]

    def shape(self, name: str) -> tuple[int, ...]:
        """The extent of the elements that `find` gives."""
        if name in self.places or tidy(name) in self.places:
            return ()
        subscripts = [subscripts for subscripts, _ in self._arrays.get(tidy(name), [])]
        return tuple(max(axis) - min(1, min(axis)) + 1 for axis in zip(*subscripts, strict=False))

    def matching(self, pattern: str) -> list[int]:
        """Only `*` is special, since brackets are part of names. It may match an array's name."""
        if (found := self.find(pattern)) or "*" not in pattern:
            return found
        # Atomic groups keep a pattern with many stars from backtracking.
        first, *middle, last = map(re.escape, tidy(pattern).split("*"))
        inner = "".join(f"(?>.*?{part})" for part in middle)
        matches = re.compile(rf"{first}{inner}.*{last}(\[[\d,]+\])?", re.DOTALL).fullmatch
        return [place for place, name in enumerate(self._names) if matches(name)]

    def suggestion(self, name: str) -> list[str]:
        """A note that offers the nearest name, if one is near."""
        array, subscripts = split_element(tidy(name))
        if subscripts and array in self._arrays:
            places = self.find(array)
            return [f"`{array}` has the elements `{self._names[places[0]]}` to `{self._names[places[-1]]}`."]
        wholes = dict.fromkeys(split_element(known)[0] for known in self._names[:_MOST_COMPARED])
        near = nearest(array, wholes, 0.6)
        return [f"Did you mean `{near}`?"] if near else []

    def select(self, patterns: str | Iterable[str]) -> list[int]:
        """The places that `--output` asks for, in its order."""
        chosen: dict[int, None] = {}
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            found = self.matching(pattern)
            if not found and pattern != "time":
                notes = _slip_in_output(pattern) or self.suggestion(pattern)
                raise UsageError(f"no variable to record matches `{pattern}`", None, *notes)
            chosen.update(dict.fromkeys(found))
        return list(chosen)


def _slip_in_output(pattern: str) -> list[str]:
    if pattern.lower().endswith((".csv", ".mat", ".fmu")):
        return ["--output chooses variables, and -o names the file."]
    return ["Give --output once for each name."] if "," in re.sub(r"\[.*?\]", "", pattern) else []


def nearest(name: str, candidates: Iterable[str], likeness: float) -> str | None:
    """The candidate most like `name`, whatever the case, if it is at least so alike (0 to 1)."""
    folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.casefold(), folded, 1, likeness)
    return folded[matches[0]] if matches else None
