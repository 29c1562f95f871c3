"""What a search, or the check of a saved proof, has established for one case."""

from dataclasses import dataclass, field

from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.ledger import Ledger
from bridge.plugins.bounds.problem import Problem


@dataclass
class Record:
    problem: Problem
    method: str
    ledger: Ledger
    full: int = 0
    complete: bool = True
    """Whether the search reached its resolution."""
    denials: dict[int, Ledger] = field(default_factory=dict)
    """For a comparison, the boxes in which it may fail."""
    witnesses: dict[int, Array] = field(default_factory=dict)
    """For a comparison, the value of every node at a steady state where it fails."""

    def is_proven(self, comparison: int) -> bool:
        return comparison in self.denials and not len(self.denials[comparison].living())
