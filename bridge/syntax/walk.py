"""Visiting all nodes of a syntax tree."""

from collections.abc import Iterator
from dataclasses import fields

from bridge.syntax import tree
from bridge.syntax.source import Place


def descendants(root: object) -> Iterator[tree.Expression | tree.Clause]:
    """The expressions and clauses in `root`, itself included, in the order of the text."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, tree.Expression | tree.Clause):
            yield node
            waiting += [getattr(node, field.name) for field in reversed(fields(node))]
        elif isinstance(node, dict):
            waiting += reversed(node.values())
        elif isinstance(node, tuple) and not isinstance(node, Place):
            waiting += reversed(node)
