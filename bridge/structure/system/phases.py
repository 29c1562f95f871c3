"""A shape at initialisation and after it."""

from bridge.model import operators as op
from bridge.model.formula import rebuilt
from bridge.model.operators import Expr


def while_running(shape: Expr) -> Expr:
    return _in_phase(shape, None)


def at_initialisation(shape: Expr, progress: Expr) -> Expr:
    """`progress` leads from the simplified side of each `homotopy`, at 0, to the actual one, at 1."""
    return _in_phase(shape, progress)


def _in_phase(shape: Expr, progress: Expr | None) -> Expr:
    done: dict[Expr, Expr] = {op.Initial(): op.ZERO if progress is None else op.ONE}

    def visit(node: Expr) -> Expr:
        if node not in done:
            args = [visit(arg) for arg in node.args]
            done[node] = blend(*args) if isinstance(node, op.Homotopy) else rebuilt(node, args)
        return done[node]

    def blend(actual: Expr, simplified: Expr) -> Expr:
        if progress is None:
            return actual
        between = progress * actual + (1 - progress) * simplified
        return op.If(
            op.GreaterEqual(progress, 1), actual, op.If(op.Greater(progress, 0), between, simplified)
        )

    return visit(shape)
