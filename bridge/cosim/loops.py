"""Algebraic loops across components, solved by Newton's method."""

from collections.abc import Sequence

import numpy as np

from bridge.cosim.bus import Bus, Transfer
from bridge.diagnostics import SimulationError, listed
from bridge.simulate import interrupts
from bridge.simulate.fmi.instance import Floats

_TOLERANCE = 1e-11
# An FMU's own iterations, or single precision, can leave a residual that no step reduces.
_NOISE, _SINGLE_NOISE = 1e-8, 1e-6
_MOST_ITERATIONS = 50
_SHORTEST_STEP = 1e-4
_GOOD_CONTRACTION = 0.1
_LARGE_LOOP, _SUBSTITUTIONS = 20, 4


class Loop:
    """Finds inputs `u` with `outputs(u) = u`. The Jacobian is kept for as long as it serves."""

    def __init__(self, bus: Bus, numbers: Sequence[int]) -> None:
        self._bus = bus
        self._links = [bus.links[number] for number in numbers]
        self._transfer = Transfer(bus, numbers)
        self._inverse: Floats | None = None
        self._is_started = False
        is_single = any(
            end.variable.type == "Float32" for link in self._links for end in (link.source, link.target)
        )
        self._noise = _SINGLE_NOISE if is_single else _NOISE

    def run(self) -> None:
        if not self._is_started:
            for writer in self._transfer.writers:
                writer.read(self._bus.values)
            self._is_started = True
        self._transfer.carry_others()
        for _ in range(_MOST_ITERATIONS):
            if self._transfer.floats:
                self._solve()
            if not self._transfer.carry_others():
                return
        raise self._failure("its discrete values keep changing")

    def _residual(self, inputs: Floats) -> Floats:
        interrupts.check()
        self._transfer.write(inputs)
        return self._transfer.read() - inputs

    def _substitution_solves(self, inputs: Floats) -> bool:
        """FMI 3 declares dependencies of whole arrays, so a large loop is often no loop at all."""
        for _ in range(_SUBSTITUTIONS):
            self._transfer.write(inputs)
            inputs, tried = self._transfer.read(), inputs
            if np.array_equal(inputs, tried) or not np.isfinite(inputs).all():
                break
        return np.array_equal(inputs, tried)

    def _solve(self) -> None:
        inputs = self._bus.values[self._transfer.index].copy()
        if self._inverse is None and len(inputs) > _LARGE_LOOP and self._substitution_solves(inputs):
            return
        residual = self._transfer.checked(self._residual(inputs))
        for _ in range(_MOST_ITERATIONS):
            scale = np.maximum(np.abs(inputs), self._bus.nominals[self._transfer.index])
            size = float(np.abs(residual / scale).max())
            if size <= _TOLERANCE:
                return
            is_fresh = self._inverse is None
            if self._inverse is None:
                self._inverse = self._inverse_jacobian(inputs, residual, scale)
            better = self._search(inputs, -self._inverse @ residual, residual, scale, may_shorten=is_fresh)
            if better is None or np.abs(better[1] / scale).max() > _GOOD_CONTRACTION * size:
                self._inverse = None
            if better is not None:
                inputs, residual = better
            elif is_fresh:
                break
        self._transfer.write(inputs)
        if np.abs(residual / scale).max() > self._noise:
            raise self._failure("Newton's method finds no solution")

    def _search(
        self, inputs: Floats, step: Floats, residual: Floats, scale: Floats, may_shorten: bool
    ) -> tuple[Floats, Floats] | None:
        """A point along `step` with a smaller residual, and that residual."""
        length, size = 1.0, np.linalg.norm(residual / scale)
        while length > (_SHORTEST_STEP if may_shorten else 0.5):
            trial = inputs + length * step
            found = self._residual(trial)
            if np.linalg.norm(found / scale) < (1 - 1e-4 * length) * size:
                return trial, found
            length /= 2
        return None

    def _inverse_jacobian(self, inputs: Floats, residual: Floats, scale: Floats) -> Floats:
        """By differences in scaled variables. A direction with no effect gets no step."""
        delta = 10 * self._noise if self._noise == _NOISE else 1e-3
        columns = [
            (self._residual(inputs + change) - residual) / scale / delta for change in np.diag(delta * scale)
        ]
        left, gains, right = np.linalg.svd(np.nan_to_num(np.array(columns).T, posinf=0, neginf=0))
        kept = gains > max(self._noise, 1e-14 * gains[0])
        inverse: Floats = (right[kept].T / gains[kept]) @ left[:, kept].T
        return scale[:, None] * inverse / scale

    def _failure(self, reason: str) -> SimulationError:
        time = self._bus.instances[self._links[0].source.part].time
        return SimulationError(
            f"an algebraic loop is not solved at time {time:.9g}: {reason}",
            None,
            f"The loop is {listed(f'`{link.target}` = `{link.source}`' for link in self._links)}.",
            "Check its signs and gains, give its inputs better start values, or break it with a state.",
        )
