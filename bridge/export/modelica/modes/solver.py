"""The function that solves the equations of a switch, where no short formula does."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.export.modelica.code import Binding, Code, braced, call, decimal, indented
from bridge.export.modelica.expressions import REAL, Kind, Printer
from bridge.export.modelica.modes.steps import Assignment, Iteration, Steps
from bridge.export.modelica.names import Names, described, identifier
from bridge.model.differentiate import partial
from bridge.model.formula import Numbers, used_columns
from bridge.model.operators import Expr

# By whether the equations are linear.
_MOST_STEPS = {True: 5, False: 60}


@dataclass(frozen=True, eq=False)
class Solver:
    description: str
    steps: Steps
    sources: dict[int, Expr | int]
    """For each operand: a number, or the first operand that has the same argument."""
    name: Callable[[int], str]
    nominals: Numbers


def solver_lines(name: str, solver: Solver, names: Names) -> list[str]:
    return _Function(solver, names).lines(name)


class _Function(Printer):
    def __init__(self, solver: Solver, names: Names) -> None:
        super().__init__(names, raises_events=False)
        self.solver = solver
        self._in_use: set[str] = set()
        self._statuses: list[str] = []
        given = solver.steps.given
        self._arguments = {
            slot: self._local(f"pre({solver.name(slot)})" if slot in given else solver.name(slot))
            for slot in dict.fromkeys(each for each in solver.sources.values() if isinstance(each, int))
        }
        self._locals = {slot: self._local(solver.name(slot)) for slot in given}
        self._declarations = [f"Real {name};" for name in self._locals.values()]

    def lines(self, name: str) -> list[str]:
        solver, steps, after = self.solver, self.solver.steps, self._local("after")
        body = [
            f"{local} := {self._source(slot).text if slot in solver.sources else 0};"
            for slot, local in self._locals.items()
            if slot in solver.sources or self._is_in_loop(slot)
        ]
        for item in steps.items:
            body += self._iteration(item) if isinstance(item, Iteration) else [self._assignment(item)]
        results = [self.leaf(slot, REAL).text for slot in steps.results]
        size = " + ".join(f"abs({each})" for each in results)
        solved = " and ".join([*self._statuses, f"{size} < 1e300"])
        found, failed = braced([*results, "0"]), braced([*["0"] * len(results), "1"])
        body.append(f"{after} := if {solved} then {found} else {failed};")
        head = [f"input Real {each};" for each in self._arguments.values()]
        return [
            described(f"function {name}", solver.description),
            *indented(
                [
                    *head,
                    f'output Real {after}[{len(results) + 1}] "Ends in 1 if there is no solution";',
                ]
            ),
            "protected",
            *indented(self._declarations),
            "algorithm",
            *indented(body),
            f"end {name};",
        ]

    def leaf_kind(self, column: int) -> Kind:
        return REAL

    def leaf(self, column: int, wanted: Kind) -> Code:
        code = Code(self._locals[column]) if column in self._locals else self._source(column)
        return self.converted(code, REAL, wanted)

    def _is_in_loop(self, slot: int) -> bool:
        """Tools want a value for such a variable in case the loop is never entered."""
        loops = (item for item in self.solver.steps.items if isinstance(item, Iteration))
        return any(each.slot == slot for loop in loops for each in loop.assignments)

    def _source(self, slot: int) -> Code:
        source = self.solver.sources[slot]
        return Code(self._arguments[source]) if isinstance(source, int) else self.code(source)

    def _local(self, wish: str) -> str:
        name = identifier(wish)
        while name in self._in_use or name == self.names.library:
            name = identifier(wish := f"{wish}_")
        self._in_use.add(name)
        return name

    def _assignment(self, assignment: Assignment) -> str:
        return f"{self._locals[assignment.slot]} := {self.text(assignment.value)};"

    def _iteration(self, loop: Iteration) -> list[str]:
        """Newton's method; `newton` in the library describes the array that it works on."""
        size = len(loop.unknowns)
        search, count = self._local("search"), self._local("count")
        self._declarations += [f"Real {search}[{2 * size + 2}];", f"Integer {count};"]
        unknowns = [self._locals[slot] for slot in loop.unknowns]
        slopes = {
            slot: braced(str(int(k == place)) for k in range(size))
            for place, slot in enumerate(loop.unknowns)
        }
        body = [f"{unknown} := {search}[{k}];" for k, unknown in enumerate(unknowns, 1)]
        for assignment in loop.assignments:
            body += [self._assignment(assignment), self._slopes(assignment, slopes, size)]
        arguments = (
            braced(self._locals[slot] for slot in loop.residuals),
            braced(slopes[slot] for slot in loop.residuals),
            braced(decimal(float(self.solver.nominals[slot])).text for slot in loop.unknowns),
        )
        body.append(f"{search} := {call(self.names.from_library('newton'), search, *arguments).text};")
        status = f"{search}[{2 * size + 2}]"
        self._statuses.append(f"{status} > 0")
        return [
            f"{search} := {braced([*unknowns, *['0'] * (size + 2)])};",
            f"{count} := 0;",
            f"while {status} >= 0 and {status} < 2 and {count} < {_MOST_STEPS[loop.linear]} loop",
            *indented([*body, f"{count} := {count} + 1;"]),
            "end while;",
        ]

    def _slopes(self, assignment: Assignment, slopes: dict[int, str], size: int) -> str:
        """The chain rule gives the derivatives by all unknowns as one array."""
        terms = []
        for slot in (slot for slot in used_columns(assignment.value) if slot in slopes):
            if (factor := partial(assignment.value, slot)) != 0:
                terms.append(
                    slopes[slot] if factor == 1 else f"{self.code(factor).at(Binding.PRODUCT)}*{slopes[slot]}"
                )
        name = slopes[assignment.slot] = self._local(f"slopes of {self.solver.name(assignment.slot)}")
        self._declarations.append(f"Real {name}[{size}];")
        return f"{name} := {' + '.join(terms) or f'zeros({size})'};"
