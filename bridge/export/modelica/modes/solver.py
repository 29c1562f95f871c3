"""The function that solves the equations of a switch, where no short formula does."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.export.modelica.code import Code, braced, decimal, indented
from bridge.export.modelica.expressions import REAL, Kind, Printer
from bridge.export.modelica.modes.steps import Assignment, Iteration, Steps
from bridge.export.modelica.names import Names, described, identifier, string
from bridge.model.formula import Numbers
from bridge.model.operators import Expr

# The difference quotient of a linear equation is exact, and best over a long distance.
_SHIFTS = {True: "0.5", False: "1e-7"}


@dataclass(frozen=True, eq=False)
class Solver:
    description: str
    failure: str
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
        given = solver.steps.given
        self._arguments = {
            slot: self._local(f"pre({solver.name(slot)})" if slot in given else solver.name(slot))
            for slot in dict.fromkeys(each for each in solver.sources.values() if isinstance(each, int))
        }
        self._locals = {slot: self._local(solver.name(slot)) for slot in given}
        self._declarations = [f"Real {name};" for name in self._locals.values()]

    def lines(self, name: str) -> list[str]:
        solver, steps, after = self.solver, self.solver.steps, self._local("after")
        guessed = {slot for item in steps.items if isinstance(item, Iteration) for slot in item.unknowns}
        body = [
            f"{local} := {self._source(slot).text if slot in solver.sources else 0};"
            for slot, local in self._locals.items()
            if slot in solver.sources or slot in guessed or self._is_in_loop(slot)
        ]
        for item in steps.items:
            body += self._iteration(item) if isinstance(item, Iteration) else [self._assignment(item)]
        body.append(f"{after} := {braced(self.leaf(slot, REAL).text for slot in steps.results)};")
        body.append(f"assert(sum(abs({after})) < 1e300, {string(solver.failure)});")
        head = [f"input Real {each};" for each in self._arguments.values()]
        return [
            described(f"function {name}", solver.description),
            *indented([*head, f"output Real {after}[{len(steps.results)}];"]),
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
        size, shift = len(loop.unknowns), _SHIFTS[loop.linear]
        search, scale, residuals, j = map(self._local, ("search", "scale", "residuals", "j"))
        self._declarations += [
            f"Real {search}[{2 * size + 3}];",
            f"Real {scale}[{size}];",
            f"Real {residuals}[{size}, {size + 1}];",
        ]
        unknowns = [self._locals[slot] for slot in loop.unknowns]
        nominals = [decimal(float(self.solver.nominals[slot])).text for slot in loop.unknowns]
        trial = [
            *(
                f"{unknown} := {search}[{k}] + (if {j} == {k} then {shift}*{scale}[{k}] else 0);"
                for k, unknown in enumerate(unknowns, 1)
            ),
            *map(self._assignment, loop.assignments),
            *(f"{residuals}[{k}, {j}] := {self._locals[slot]};" for k, slot in enumerate(loop.residuals, 1)),
        ]
        status = f"{search}[{2 * size + 3}]"
        return [
            f"{search} := {braced([*unknowns, *['0'] * (size + 3)])};",
            f"{residuals} := zeros({size}, {size + 1});",
            f"while {status} >= 0 and {status} < 2 loop",
            f"  {scale} := {braced(f'abs({search}[{k}]) + {each}' for k, each in enumerate(nominals, 1))};",
            f"  for {j} in 1:{size + 1} loop",
            *indented(indented(trial)),
            "  end for;",
            f"  {search} := {self.names.from_library('newton')}({search}, {residuals}, {scale}, {shift});",
            "end while;",
            f"assert({status} > 0, {string(self.solver.failure)});",
        ]
