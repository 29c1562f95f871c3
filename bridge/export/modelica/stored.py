"""Tables and compiled routines, as functions of the written model."""

from bridge.export.modelica.code import Code, braced, decimal, indented
from bridge.export.modelica.expressions import BOOLEAN, REAL, Kind, Printer
from bridge.export.modelica.names import Names, string
from bridge.export.modelica.sharing import length
from bridge.model import operators as op
from bridge.model.formula import rebuilt
from bridge.model.operators import Expr
from bridge.model.routines import Routine
from bridge.model.stored import Data

_MOST_PASSES = 10_000_000
_LONGEST_REPEATED = 20


def stored_lines(names: Names) -> list[str]:
    """A function for each use that the printers have met, and for those that these functions use."""
    lines: list[str] = []
    done = 0
    while done < len(names.stored):
        (kind, stored), name = list(names.stored.items())[done]
        body = _routine(stored, names) if kind is op.Call else _table(kind, stored, names)
        lines += [f"function {name}", *body, f"end {name};", ""]
        done += 1
    return lines


def _table(kind: type, data: Data, names: Names) -> list[str]:
    """Both are constant in pieces, which their annotation tells a tool that differentiates them."""
    numbers, count = braced(decimal(number).text for number in data.numbers.tolist()), len(data.numbers)
    if kind is op.Element:
        body = [f"y := data[min(max(integer(x + 0.5), 0), {count - 1}) + 1];"]
    else:
        body = [f"y := {names.from_library('countUpTo')}(data, x);"]
    return [
        *indented(["input Real x;", "output Real y;"]),
        "protected",
        f"  constant Real data[{count}] = {numbers};",
        "algorithm",
        *indented([*body, f"annotation (derivative = {names.from_library('noRate')});"]),
    ]


def _routine(routine: Routine, names: Names) -> list[str]:
    count, printer = len(routine.outputs), _Body(routine, names)
    results = braced(printer.text(printer.shared(output)) for output in routine.outputs)
    body = [*printer.statements, f"y := {results};"]
    if routine.is_loop:
        stop = f"assert(passes < {_MOST_PASSES}, {string(routine.title + ' does not end')});"
        steps = [*body, "passes := passes + 1;", stop]
        body = [f"y := x[1:{count}];", "while y[1] > 0.5 loop", *indented(steps), "end while;"]
    return [
        *indented([f"input Real x[{routine.arity}];", f"output Real y[{count}];"]),
        "protected",
        *indented([f"Real a[{printer.variables}];", "Integer passes = 0;"]),
        "algorithm",
        *indented([*body, "annotation (Inline = false);"]),
    ]


class _Body(Printer):
    """Placeholders past the arguments are the variables that `shared` has assigned."""

    def __init__(self, routine: Routine, names: Names) -> None:
        super().__init__(names, raises_events=False)
        self.statements: list[str] = []
        self.variables = 0
        self._routine = routine
        self._places: dict[tuple[str, Expr], int] = {}
        self._done: dict[tuple[Expr, Expr], Expr] = {}

    def leaf(self, column: int, wanted: Kind) -> Code:
        routine = self._routine
        if column >= routine.arity:
            return self.converted(Code(f"a[{column - routine.arity + 1}]"), REAL, wanted)
        array = "y" if routine.is_loop and column < len(routine.outputs) else "x"
        return self.converted(Code(f"{array}[{column + 1}]"), REAL, wanted)

    def leaf_kind(self, column: int) -> Kind:
        return REAL

    def shared(self, node: Expr, guard: Expr = op.ONE) -> Expr:
        """With a variable for each conditional, call and long part, so that the text cannot multiply."""
        if not node.args:
            return node
        key = (node, op.ONE) if (node, op.ONE) in self._done else (node, guard)
        if key not in self._done:
            self._done[key] = self._shared(node, guard)
        return self._done[key]

    def _shared(self, node: Expr, guard: Expr) -> Expr:
        if isinstance(node, op.Connective):
            first, rest = node.args[0], node.func(*node.args[1:])
            return self.shared(op.If(first, rest, 0) if node.neutral else op.If(first, 1, rest), guard)
        if isinstance(node, op.If):
            condition = self._assigned(self.shared(node.args[0], guard), guard)
            then = self.shared(node.args[1], op.And(guard, condition))
            otherwise = self.shared(node.args[2], op.And(guard, op.Not(condition)))
            return self._assigned(op.If(condition, then, otherwise), guard)
        args = [self.shared(arg, guard) for arg in node.args]
        if isinstance(node, op.Call):
            called = args[0] or self._routine
            text = f"{self.names.of_stored(op.Call, called)}({braced(map(self.text, args[2:]))})"
            return op.placeholder(self._place(text, guard, len(called.outputs)) + int(args[1]))
        value = rebuilt(node, args)
        return self._assigned(value, guard) if length(value) > _LONGEST_REPEATED else value

    def _assigned(self, value: Expr, guard: Expr) -> Expr:
        return op.placeholder(self._place(self.text(value), guard, None))

    def _place(self, text: str, guard: Expr, size: int | None) -> int:
        """The column of the variable that holds a value, or of the first of `size` for a vector."""
        if (text, guard) not in self._places:
            first = self.variables + 1
            self._places[text, guard] = self._routine.arity + self.variables
            self.variables += size or 1
            value = text
            if guard != 1:
                value = f"if {self.text(guard, BOOLEAN)} then ({text}) else {f'zeros({size})' if size else 0}"
            self.statements.append(f"a[{first}{f':{self.variables}' if size else ''}] := {value};")
        return self._places[text, guard]
