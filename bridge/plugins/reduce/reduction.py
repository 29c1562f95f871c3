"""`reduce`: prune the model, project its states, measure the result, and write it."""

import os
import shutil
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from bridge.api import Model
from bridge.diagnostics import ModelError, UsageError, counted, listed
from bridge.export.fmu.build import cached_fmu
from bridge.export.fmu.tabulation import Tabulation, tabulated_blocks
from bridge.files import PathLike, replacing
from bridge.plugins.reduce import METHODS, scenarios
from bridge.plugins.reduce.census import Census, census
from bridge.plugins.reduce.pruning import pruned
from bridge.plugins.reduce.report import Reduction, RunError
from bridge.plugins.reduce.request import Request, output_names
from bridge.plugins.reduce.runs import Candidate, Subject, cpu_seconds
from bridge.plugins.reduce.search import Search
from bridge.plugins.reduce.training import Training
from bridge.plugins.reduce.trials import Judge, Trial, is_unstable
from bridge.simulate.inputs import InputSource

Tables = InputSource | Sequence[InputSource] | None


def reduce(
    model: Model,
    file: PathLike | None = None,
    *,
    max_error: float | None = None,
    order: int | None = None,
    method: str | None = None,
    inputs: Tables = None,
    validate: Tables = None,
    outputs: str | Iterable[str] | None = None,
    stop: float | None = None,
    estimate: bool = False,
    correct: bool = False,
    tabulate: float | None = None,
    table_memory: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Reduction:
    """A smaller model with the same inputs and outputs, written to `file` (.fmu or .mo) if it is `ok`.

    max_error: find the fewest states that keep every output within this absolute error, in every run.
    order: keep so many states. With neither, only what the outputs do not need is dropped.
    method: "pod" or "balanced". By default `order` prefers the first, and `max_error` tries both.
    inputs, validate: tables for runs to train on, and for runs that are only measured.
    outputs: names or patterns on which to measure the error, in place of the model's outputs.
    stop: when the runs end; by default with the experiment or the table, whichever is later.
    estimate: add the output `errorEstimate`. correct: add the predicted error to the outputs where it helps.
    tabulate, table_memory: the relative tolerance and the megabytes of tables for the FMU's implicit blocks.
    """
    if not isinstance(model, Model):
        raise UsageError(f"`reduce` takes a model, not {type(model).__name__}", None, "Call `load` first.")
    request = Request(file, max_error, order, method, estimate, correct, tabulate, table_memory)
    full = Subject(model._flat, output_names(model._flat, outputs))
    training, validation = (
        _scenarios(full, inputs, "inputs", stop),
        _scenarios(full, validate, "validate", stop),
    )
    training = training or list(scenarios.by_default(full.model, full.inputs, full.description, stop))
    # The matrices are small. Threads of BLAS gain nothing on them, and on a busy machine cost a hundredfold.
    with threadpool_limits(1):
        job = _Job(request, Judge(full, full.runs(training + validation)), len(training))
        trial = job.project(progress or (lambda _: None)) if request.projects else job.exact
        return job.concluded(job.tabulated(trial))


def _scenarios(full: Subject, tables: Tables, label: str, stop: float | None) -> list[scenarios.Scenario]:
    sources = enumerate(scenarios.as_list(tables))
    return [scenarios.from_table(source, f"{label}[{k}]", full.description, stop) for k, source in sources]


def _assertion_count(subject: Subject) -> int:
    section = subject.model.section
    in_whens = (each for when in section.whens for branch in when.branches for each in branch.assertions)
    return sum(each.condition.rows for each in (*section.assertions, *in_whens))


class _Job:
    def __init__(self, request: Request, judge: Judge, training_count: int) -> None:
        self._request, self._judge, self._training_count = request, judge, training_count
        full = judge.full
        needed = pruned(full.model, full.output_slots, full.program.state_owners, keep_parameters=True)
        self.exact = judge.measure(full if needed is full.model else Candidate(needed, full.outputs))
        counts = census(full)
        self._report = Reduction(full, counts, counts, _limit=request.max_error)

    def project(self, progress: Callable[[float], None]) -> Trial:
        request, report, exact = self._request, self._report, self.exact
        assert exact.subject
        if not exact.states or (request.order or 0) >= exact.states:
            report._notes.append(
                f"The outputs depend on {counted(exact.states, 'state')}, so none is projected."
            )
            return exact
        if len(exact.subject.program.delays):
            raise ModelError(
                "`reduce` cannot project a model with delay(...): its past is no state",
                exact.subject.model.position,
                "Replace the delay by a chain of lags or a Pade approximation.",
            )
        training = Training(exact.subject, exact.runs[: self._training_count])
        held = [exact.subject.slot_names[slot] for slot in training.opened.held]
        if held:
            report._notes.append(f"Kept as states, since they may jump or are constrained: {listed(held)}.")
        if request.order is not None and request.order <= len(held):
            message = f"--order {request.order} is too low, since {listed(held)} must stay"
            raise ModelError(
                message, exact.subject.model.position, f"Ask for {len(held) + 1} states or more."
            )
        search = report._search = Search(self._judge, training, request.order or 0)
        if request.order is not None:
            trial = search.of_order(request.method, request.order - len(held))
        else:
            trial = self._within(search, progress)
        tried = (each for _, each in sorted(search.best.items()))
        report.errors_by_order = {each.states: None if each.fault else each.error for each in tried}
        if trial.fault:
            report._failure = [f"No model is written. With {counted(trial.states, 'state')}, {trial.fault}."]
            advice = "Try another --order, the other --method, or richer training runs."
            report._notes.append("The full model is unstable too." if is_unstable(training) else advice)
        return self._with_extras(search, trial) if report.ok and trial.projection else trial

    def _within(self, search: Search, progress: Callable[[float], None]) -> Trial:
        limit, method, report = self._request.max_error, self._request.method, self._report
        assert limit is not None
        if found := search.within(limit, [method] if method else METHODS, progress):
            return found
        if self._exact_will_do(limit) and not is_unstable(search.training):
            report._notes.append(
                "No projection keeps the error, so only the algebraic equations are reduced."
            )
            return self.exact
        alone = Trial(self.exact.states, None, fault="it has no state to spare")
        best = min(search.best.values(), key=lambda trial: trial.error, default=alone)
        if not best.fault:
            report._failure = [
                f"No order keeps the error within {limit:g}, so no model is written.",
                f"The best is {best.error:.3g}, with {counted(best.states, 'state')}.",
            ]
        return best

    def _exact_will_do(self, limit: float) -> bool:
        """It must be smaller than the full model, and the limit above what the integrator can resolve."""
        before = self._report._before
        is_smaller = self.exact.states < before.states or before.implicit < before.algebraics
        size = min(float(np.abs(run.outputs).max(axis=1).min()) for run in self._judge.runs)
        return is_smaller and max(self.exact.error, scenarios.TOLERANCE * size) <= limit

    def _with_extras(self, search: Search, trial: Trial) -> Trial:
        request, report, training = self._request, self._report, search.training
        assert trial.projection
        order, basis = trial.projection.order, trial.projection.basis
        report.sampled = len(trial.projection.rows)
        if trial.method == "balanced" and (values := search.bases.hankel_singular_values()) is not None:
            report.hankel_singular_values = values.tolist()
            truncated = search.bases.plain("balanced", order)
            if truncated is not None and np.array_equal(truncated.v, basis.v):
                report.error_bound = 2 * float(values[order:].sum())
        trial, report.correction_delay, name = search.with_predictor(trial, request.estimate, request.correct)
        if request.correct and report.correction_delay is None:
            report._notes.append("The correction is left out: it helps nowhere without harm elsewhere.")
        if name and trial.subject:
            runs = trial.subject.watching([name]).runs([run.scenario for run in training.runs])
            report.largest_estimate = max(float(run.outputs.max()) for run in runs)
        return trial

    def tabulated(self, trial: Trial) -> Trial:
        request, report, subject = self._request, self._report, trial.subject
        if request.tabulate is None or subject is None or not report.ok:
            return trial
        if not tabulated_blocks(subject.program):
            report._notes.append(
                "Nothing is tabulated: no nonlinear block is left, or each decides an event."
            )
            return trial
        tabulation = Tabulation(request.tabulate, int((request.table_memory or 1) * 2**20))
        report.table_records = tabulation.records(subject.program)
        if not report.table_records:
            raise UsageError(
                "the tables have no room for one record of each block", None, "Raise --table-memory."
            )
        trial = self._judge.measure(Candidate(subject.model, subject.outputs, tabulation), trial.projection)
        if request.max_error is not None and trial.error > request.max_error:
            report._failure = [f"With the tables the error is {trial.error:.3g}, so no model is written."]
            report._notes.append("Give --tabulate a lower tolerance.")
        return trial

    def concluded(self, trial: Trial) -> Reduction:
        report, runs = self._report, self._judge.runs
        errors = [
            RunError(run.scenario.label, float(each.max()), float(each[-1]))
            for run, each in zip(runs, trial.errors, strict=False)
        ]
        report.training, report.validation = errors[: self._training_count], errors[self._training_count :]
        report.method, report._reduced = trial.method, trial.subject
        report._after = census(trial.subject) if trial.subject else Census(trial.states, 0, ())
        if report.ok and trial.subject:
            scenario = runs[-1].scenario
            before, after = (
                cpu_seconds(each.fmu, scenario, each.outputs) for each in (report._full, trial.subject)
            )
            report.speed_up = before / after
            if lost := _assertion_count(report._full) - _assertion_count(trial.subject):
                report._notes.append(
                    f"Dropped with the variables that they read: {counted(lost, 'assertion')}."
                )
            self._write(trial.subject)
        return report

    def _write(self, subject: Subject) -> None:
        file = self._request.file
        if file is None:
            return
        if self._request.suffix == ".mo":
            self._report.model.to_modelica(file)
        else:
            with replacing(file) as scratch:
                tabulation = subject.tabulation if isinstance(subject, Candidate) else None
                shutil.copyfile(cached_fmu(subject.model, tabulation=tabulation), scratch)
        self._report.file = os.fspath(file)
