"""Operations as C statements. Each is computed once where it can be, and never outside its guard."""

from collections.abc import Iterator, Sequence

from bridge.export.fmu.operations import CHOICE, Operation

_DEEPEST_NESTING = 60
_MOST_COPIES = 10


class TooBranchyError(Exception):
    """Nested blocks would repeat shared work too often, or nest deeper than compilers allow."""


def _members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Statements:
    """Sets of operations are bit masks. A choice is an `if` block, which sees what was computed before it."""

    def __init__(self, items: Sequence[Operation]) -> None:
        self._items = items
        self._budget = _MOST_COPIES * len(items) + 1000
        self._literals = sum(item.literal << k for k, item in enumerate(items))
        self._assigned: set[int] = set()
        self._certain: list[int] = []
        for place, item in enumerate(items):
            self._certain.append(1 << place | self._certain_operands(item))

    def _certain_operands(self, item: Operation) -> int:
        """What is evaluated for an operation whichever way its choices go."""
        if item.form != CHOICE:
            return self.certain(item.operands)
        condition, then, otherwise = (self._certain[k] for k in item.operands)
        return condition | then & otherwise

    def certain(self, places: Sequence[int]) -> int:
        mask = 0
        for place in places:
            mask |= self._certain[place]
        return mask

    def name(self, place: int) -> str:
        return self._items[place].form if self._items[place].literal else self._variable(place)

    def _variable(self, place: int) -> str:
        return f"a{place}"

    def declarations(self) -> list[str]:
        names = [*map(self._variable, sorted(self._assigned))]
        names += [f"r{k}[{size}]" for k in sorted(self._assigned) if (size := self._items[k].scratch)]
        return [f"double {', '.join(names)};"] if names else []

    def _outputs(self, call: int) -> str:
        return f"r{call}"

    def compute(self, wanted: int, known: int, depth: int = 0) -> list[str]:
        lines: list[str] = []
        known |= self._literals
        for place in _members(wanted & ~known):
            item = self._items[place]
            self._assigned.add(place)
            if item.form == CHOICE and not all(known >> k & 1 for k in item.operands):
                lines += self._choose(place, known, depth)
            else:
                out = (
                    self._outputs(place if item.scratch else item.operands[0]) if "{out}" in item.form else ""
                )
                lines.append(
                    f"{self.name(place)} = {item.form.format(*map(self.name, item.operands), out=out)};"
                )
            known |= 1 << place
        return lines

    def _choose(self, place: int, known: int, depth: int) -> list[str]:
        self._budget -= 1
        if depth > _DEEPEST_NESTING or self._budget < 0:
            raise TooBranchyError
        return self._block(place, known, depth)

    def _block(self, place: int, known: int, depth: int) -> list[str]:
        condition, *branches = self._items[place].operands
        then, otherwise = (
            indented(
                [
                    *self.compute(self._certain[branch], known, depth + 1),
                    f"{self.name(place)} = {self.name(branch)};",
                ]
            )
            for branch in branches
        )
        return [f"if ({self.name(condition)} != 0) {{", *then, "} else {", *otherwise, "}"]


class LazyStatements(Statements):
    """Each choice is a function that runs at most once a row, so the code can neither multiply nor nest."""

    def __init__(self, items: Sequence[Operation], prefix: str) -> None:
        self._prefix = prefix
        self._called: set[int] = set()
        super().__init__(items)

    def _certain_operands(self, item: Operation) -> int:
        return 0 if item.form == CHOICE else self.certain(item.operands)

    def _variable(self, place: int) -> str:
        return f"a[{place}]"

    def _choose(self, place: int, known: int, depth: int) -> list[str]:
        self._called.add(place)
        return [f"if (!done[{place}]) {self._prefix}_{place}(context, v, t, rows, r, a, done);"]

    def declarations(self) -> list[str]:
        count = len(self._items)
        return [f"double a[{self._scratch_start(count)}];", f"char done[{count}] = {{0}};"]

    def _outputs(self, call: int) -> str:
        return f"(a + {self._scratch_start(call)})"

    def _scratch_start(self, place: int) -> int:
        return len(self._items) + sum(item.scratch for item in self._items[:place])

    def functions(self) -> Iterator[str]:
        """Those that have been called so far, and those that they call; callers first."""
        for place, item in reversed(list(enumerate(self._items))):
            if place in self._called:
                condition = self._certain[item.operands[0]]
                lines = [
                    *self.compute(condition, 0),
                    *self._block(place, condition, 0),
                    f"done[{place}] = 1;",
                ]
                yield function(f"static MB_CHOICE({self._prefix}_{place})", lines)


def indented(lines: Sequence[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def function(head: str, lines: Sequence[str]) -> str:
    return "\n".join([f"{head} {{", *indented(lines), "}"])
