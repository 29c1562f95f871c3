"""Finds the reduced model that was asked for: of a given order, or of the lowest that keeps an error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bridge.diagnostics import counted
from bridge.plugins.reduce.bases import Bases, Basis
from bridge.plugins.reduce.closing import Closed
from bridge.plugins.reduce.predictor import Predictor
from bridge.plugins.reduce.runs import Candidate, Subject, errors_over_time
from bridge.plugins.reduce.sampling import projection
from bridge.plugins.reduce.training import Training
from bridge.plugins.reduce.trials import Judge, Trial

HIGHEST_ORDER = 60

_EVERY_ORDER_UP_TO = 12
# A basis whose bare projection misses the limit by more than this factor is not worth a build.
_HOPELESS = 3
# Tuning lowers the peak error at the cost of the steady state, so at a given order it has to gain this much.
_CLEARLY_BETTER = 3
_NEAR_MISS, _RETUNINGS = 1.4, 2
# In the slowest time constant of the full model.
_DELAYS = (0.5, 1, 1.5, 2, 3, 5, 10, 20)


class Search:
    def __init__(self, judge: Judge, training: Training, order: int = 0) -> None:
        self.judge, self.training = judge, training
        self.bases = Bases(training, order)
        self.best: dict[int, Trial] = {}
        """For each order that was tried. It does not count the states that are held."""

    def of_order(self, method: str | None, order: int) -> Trial:
        """A method that is named is used in its textbook form."""
        best = self._attempt(self.bases.plain(method or "pod", order), order)
        for make, other in () if method else ((self.bases.tuned, "pod"), (self.bases.plain, "balanced")):
            basis = make(other, order) if other == "pod" or best.fault else None
            if basis and _CLEARLY_BETTER * self.bases.projection_error(basis) < best.error:
                trial = self._attempt(basis, order)
                best = trial if _CLEARLY_BETTER * trial.error < best.error else best
        self.best[order] = best
        return best

    def within(self, limit: float, methods: Sequence[str], progress: Callable[[float], None]) -> Trial | None:
        """The error need not fall with the order, so no order below the answer is left untried."""
        highest = min(len(self.training.states) - 1, HIGHEST_ORDER)
        for order in _rising(highest):
            progress(order / (order + 4))
            if self._best_of(order, limit, methods).error <= limit:
                lower = (self._best_of(each, limit, methods) for each in range(1, order + 1))
                return next(trial for trial in lower if trial.error <= limit)
        return None

    def _best_of(self, order: int, limit: float, methods: Sequence[str]) -> Trial:
        if order not in self.best:
            trials: list[Trial] = []
            for trial in self._candidates(order, limit, methods):
                trials.append(trial)
                if trial.error <= limit:
                    break
            best = min(trials, key=lambda trial: trial.error)
            # Only the figures of a model that misses are of use, and its matrices may be large.
            self.best[order] = best if best.error <= limit else replace(best, subject=None, runs=())
        return self.best[order]

    def _candidates(self, order: int, limit: float, methods: Sequence[str]) -> Iterator[Trial]:
        yield self._attempt(self.bases.plain(methods[0], order), order)
        makers = [(make, method) for make in (self.bases.plain, self.bases.tuned) for method in methods]
        for basis in (make(method, order) for make, method in makers[1:]):
            if basis is None or self.bases.projection_error(basis) > _HOPELESS * limit:
                continue
            yield (trial := self._attempt(basis, order))
            for _ in range(_RETUNINGS):
                if basis is None or basis.weights is None or trial.error > _NEAR_MISS * limit:
                    break
                pairs = zip(self.training.runs, trial.runs, strict=False)
                errors = [np.interp(full.times, *errors_over_time(full, run)) for full, run in pairs]
                basis = self.bases.retuned(basis, np.concatenate(errors))
                yield (trial := self._attempt(basis, order))

    def _attempt(self, basis: Basis | None, order: int) -> Trial:
        training = self.training
        if basis is None:
            fault = f"the training runs excite fewer than {counted(order, 'direction')} that the outputs show"
            return Trial(order + len(training.opened.held), None, fault=fault)
        projected = projection(training, basis)
        return self.judge.attempt(training, projected)

    def with_predictor(self, trial: Trial, estimate: bool, correct: bool) -> tuple[Trial, float | None, str]:
        """The model with its extras; the correction's delay, if it helps; and the estimate's name."""
        delay = self._shortest_delay(trial) if correct else None
        if delay is None and not estimate:
            return trial, None, ""
        subject, _, name = self._extended(trial, estimate, delay)
        return self.judge.measure(subject, trial.projection), delay, name

    def _extended(self, trial: Trial, estimate: bool, delay: float | None) -> tuple[Subject, str, str]:
        assert trial.projection
        closed = Closed(self.training, trial.projection)
        predictor = Predictor(closed)
        delay_name = "" if delay is None else predictor.add_correction(delay)
        estimate_name = predictor.add_estimate() if estimate else ""
        return Candidate(closed.finished(), self.judge.full.outputs), delay_name, estimate_name

    def _shortest_delay(self, plain: Trial) -> float | None:
        """With which the correction helps, and makes no moment of any run worse by more than a trace."""
        subject, name, _ = self._extended(plain, False, 1.0)
        before = np.concatenate(plain.errors)
        slowest = self.training.linear.slowest(self.training.span)
        for delay in (float(f"{share * slowest:.2g}") for share in _DELAYS):
            after = np.concatenate(self.judge.measure(subject, None, {name: delay}).errors)
            is_harmless = len(after) == len(before) and (after <= before + 0.01 * plain.error).all()
            if is_harmless and after.max() <= plain.error * (1 + 1e-6) and after.sum() < 0.999 * before.sum():
                return delay
        return None


def _rising(highest: int) -> Iterator[int]:
    order = 1
    while order < highest:
        yield order
        order += 1 if order < _EVERY_ORDER_UP_TO else order // 3
    if highest:
        yield highest
