"""Deciding a claim: no box is left in which it may fail, or a steady state breaks it."""

from dataclasses import replace

import numpy as np

from bridge.plugins.bounds.effort import Effort, Settings
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.ledger import Cut, Ledger
from bridge.plugins.bounds.network import Network, cut_points
from bridge.plugins.bounds.paving import Pruner, room
from bridge.plugins.bounds.sampling import counterexample, promising, sample
from bridge.plugins.bounds.slicing import open_switch, widest
from bridge.plugins.bounds.tightening import MOST_BOXES, Tightener

_MOST_ROUNDS = 60
_SAMPLES = 32


def decide(
    network: Network, denial: Ledger, comparison: int, settings: Settings, effort: Effort, paving: bool
) -> Array | None:
    """Work on the boxes in which the comparison may fail. Returns a counterexample, if one turns up."""
    sides = np.array(network.nodes[comparison].args, int)
    witness = None

    def goes_on() -> bool:
        nonlocal witness
        starts = promising(denial.boxes(denial.living()), sides, _SAMPLES)
        samples = sample(denial.rules.network, starts, len(starts))
        witness = counterexample(network, samples, comparison)
        return witness is None

    if not paving:
        roomier = replace(settings, max_boxes=4 * (settings.max_boxes or MOST_BOXES))
        Tightener(denial, roomier, effort, sides).branch(lambda _: not goes_on(), lambda: witness is None)
        return witness
    pruner, numbers = Pruner(denial, settings, effort), denial.living()
    for depth in range(_MOST_ROUNDS):
        pruner.prune(numbers, np.zeros(len(numbers), bool))
        living = denial.living()
        if not len(living) or not goes_on() or effort.is_over() or not (spare := room(denial, settings)):
            break
        effort.report(depth / _MOST_ROUNDS)
        numbers = _cut_anywhere(denial, living[:spare])
    return witness


def _cut_anywhere(ledger: Ledger, living: Array) -> Array:
    """These boxes are not shown, so they may be cut across parameters too. Returns the halves."""
    network, boxes = ledger.rules.network, ledger.boxes(living)
    switches = open_switch(network, boxes)
    others = widest(boxes, network.variables, ledger.rules.scales[network.variables, None])
    nodes = np.where(switches >= 0, switches, others)
    cut = np.maximum(switches, others) >= 0
    upper = ledger.cut(Cut(living[cut], nodes[cut], cut_points(boxes.take(cut), nodes[cut])))
    return np.concatenate([living[cut], upper])
