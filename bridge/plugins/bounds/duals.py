"""Steps from the solver. Each is handed on only after its certificates have passed the exact check."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bridge.plugins.bounds.certificate import UNIT, Certificate, Polynomial, lower_bound, proves_empty
from bridge.plugins.bounds.intervals import enclosure
from bridge.plugins.bounds.ledger import Exclude, Limit, Rules
from bridge.plugins.bounds.network import Boxes
from bridge.plugins.bounds.quadratic import QuadraticSystem
from bridge.plugins.bounds.relaxation import Relaxation

_LEAST_GAIN = 1e-3


class Task(NamedTuple):
    number: int
    box: Boxes
    solver: str
    objectives: Sequence[tuple[int, int]] = ()
    """Nodes, each with 1 for its lower end or -1 for its upper end."""


def exclude(rules: Rules, task: Task) -> Exclude | None:
    certificates = []
    for system in rules.systems(task.box):
        certificates.append(Relaxation(system, task.solver == "sdp").certify({}))
        if not proves_empty(system.constraints, certificates[-1]):
            return None
    return Exclude(task.number, task.solver, certificates)


def limits(rules: Rules, task: Task) -> list[Limit]:
    system = QuadraticSystem(rules.network, task.box)
    relaxation = Relaxation(system, task.solver == "sdp")
    waiting = [(k, sign) for k, sign in task.objectives if k in system.faces]
    found = []
    while waiting:
        k, sign = waiting.pop(0)
        objective: Polynomial = {(k,): sign * UNIT}
        certificate = relaxation.certify(objective)
        if (
            not (solution := relaxation.point)
            and (margin := lower_bound(system.constraints, {}, certificate)) > 0
        ):
            # A multiple of a proof of emptiness pushes any objective off the cube.
            certificate, waiting = _amplified(certificate, math.isqrt(math.ceil(3 / margin)) + 1), []
        if sign * solution.get(k, sign) > _LEAST_GAIN - 1:
            reach = enclosure(lower_bound(system.constraints, objective, certificate)).lo
            found += [Limit(k, sign, reach, certificate)] if reach > _LEAST_GAIN - 1 else []
        # An end that this solution reaches cannot move.
        waiting = [(k, sign) for k, sign in waiting if sign * solution.get(k, 0) > _LEAST_GAIN - 1]
    return found


def _amplified(certificate: Certificate, root: int) -> Certificate:
    """The certificate times `root` squared."""
    return Certificate(
        [(weight * root**2, i, j) for weight, i, j in certificate.products],
        [(variables, [root * c for c in coefficients]) for variables, coefficients in certificate.squares],
    )
