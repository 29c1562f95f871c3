"""The public function."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from bridge.api import Model
from bridge.diagnostics import UsageError, listed, warn
from bridge.files import PathLike
from bridge.parallel.workers import Workers
from bridge.plugins.bounds import METHODS, STEPS
from bridge.plugins.bounds.effort import Effort, Settings
from bridge.plugins.bounds.problem import Problem, build_problem
from bridge.plugins.bounds.proof import SavedProof, write_proof
from bridge.plugins.bounds.question import Question
from bridge.plugins.bounds.record import Record
from bridge.plugins.bounds.report import Bounds, assignments
from bridge.plugins.bounds.summary import summarise
from bridge.simulate import interrupts
from bridge.simulate.formats import check_target
from bridge.vary import Specifications, as_texts, parse_ranges, parse_variations

Texts = str | Iterable[str]


def bound(
    model: Model,
    vary: Specifications = (),
    *,
    ranges: Specifications = (),
    prove: Texts = (),
    outputs: Texts = (),
    time_limit: float | None = None,
    resolution: float | None = None,
    max_boxes: int | None = None,
    method: str | None = None,
    without: Texts = (),
    save_proof: PathLike | None = None,
    check_proof: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Bounds:
    """Enclose every steady state in the search box, for all values of the uncertain parameters.

    `vary` maps a parameter or input to an interval (`(295, 301)`, `"5%"`) or to a list of cases, and
    `ranges` a variable to the interval to search. `resolution` is a share of a piece's width: in a paving,
    the size of a box on its edge (1/256); in tightening, how much wider than the samples a bound may stay
    (0.1). After `time_limit` seconds or Ctrl-C, the result is valid but looser.
    """
    if not isinstance(model, Model):
        raise UsageError(f"`bound` takes a model, not {type(model).__name__}", None, "Call `load` first.")
    settings = _settings(_as_list(without), method, resolution, max_boxes, time_limit)
    asked = {
        "vary": as_texts(vary),
        "ranges": as_texts(ranges),
        "prove": _as_list(prove),
        "outputs": _as_list(outputs),
    }
    if save_proof is not None:
        check_target(save_proof, (".json",), "a proof")
    proof = None if check_proof is None else SavedProof(check_proof)
    if proof and any(asked.values()):
        raise UsageError(
            "a saved proof has its own question", None, "Leave out --vary, --range, --prove and --output."
        )
    asked = proof.question if proof else asked
    question = Question(
        model._origin.unrounded,
        parse_variations(asked["vary"]),
        parse_ranges(asked["ranges"]),
        asked["prove"],
        asked["outputs"],
    )
    problems = [build_problem(question, fixed) for _, fixed in question.cases()]
    if proof:
        records, notes = proof.check(problems), ["Every step of the saved proof holds."]
    else:
        with Workers(workers, scheduler) as pool:
            effort = Effort(pool, len(problems) * (1 + len(question.claims)), time_limit, progress)
            records, notes = _search(question, problems, settings, effort), []
    if save_proof is not None:
        write_proof(save_proof, asked, records)
    return _report(question, records, notes)


def _as_list(texts: Texts) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _settings(
    without: list[str],
    method: str | None,
    resolution: float | None,
    max_boxes: int | None,
    seconds: float | None,
) -> Settings:
    for names, known, what in ((without, STEPS, "step"), ([method] if method else [], METHODS, "method")):
        if unknown := [name for name in names if name not in known]:
            raise UsageError(f"there is no {what} `{unknown[0]}`", None, f"There are {listed(known)}.")
    if resolution is not None and not 0 < resolution < 1:
        raise UsageError(f"the resolution must be between 0 and 1, not {resolution:g}")
    if max_boxes is not None and max_boxes < 1:
        raise UsageError(f"the most boxes must be at least 1, not {max_boxes}")
    if seconds is not None and not 0 <= seconds < math.inf:
        raise UsageError(f"the time limit must be a number of seconds, not {seconds:g}")
    return Settings(frozenset(STEPS).difference(without), method, resolution, max_boxes)


def _search(
    question: Question, problems: Sequence[Problem], settings: Settings, effort: Effort
) -> list[Record]:
    # Checking a proof does not load the solver.
    from bridge.plugins.bounds.search import check_bounded, search

    for problem in problems:
        check_bounded(question.model, problem)
    with interrupts.deferred():
        records = [search(problem, settings, effort) for problem in problems]
        if effort.is_interrupted() or effort.timed_out:
            cause = "interrupted" if effort.interrupted else "stopped by the time limit"
            warn(f"the search was {cause}; the bounds hold, but are looser than they could be")
    return records


def _report(question: Question, records: Sequence[Record], notes: list[str]) -> Bounds:
    cases = [
        summarise(record, parameters, question.claims)
        for record, (parameters, _) in zip(records, question.cases(), strict=True)
    ]
    for case in cases:
        if case.at_edge:
            where = f" for {assignments(case.parameters)}" if case.parameters else ""
            names = listed(f"`{name}`" for name in case.at_edge)
            warn(
                f"the bounds{where} touch the edge of the search box in {names}",
                None,
                "There may be steady states beyond it. Widen it with --range.",
            )
    uncertain = {question.name(slot): (float(lo), float(hi)) for slot, (lo, hi) in question.uncertain.items()}
    problem = records[0].problem
    return Bounds(
        question.model.name, list(problem.reported), uncertain, cases, [*_assumptions(problem), *notes]
    )


def _assumptions(problem: Problem) -> Iterator[str]:
    if "time" in problem.free:
        yield "The model reads `time`: the bounds cover rest at any instant, unless --range limits it."
    if problem.held:
        yield f"When-clauses are taken to hold {listed(f'`{name}`' for name in problem.held)} at any value."
