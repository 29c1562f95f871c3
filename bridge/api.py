"""What a Python program, and the command line, do with a model."""

import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bridge.diagnostics import UsageError, listed
from bridge.files import PathLike, replacing, write_text
from bridge.origins import FmuOrigin, Origin, PythonOrigin, SourceOrigin, Values
from bridge.stack import guarded

if TYPE_CHECKING:
    from bridge.info.report import Info
    from bridge.model.model import Model as FlatModel
    from bridge.simulate.inputs import InputSource
    from bridge.simulate.result import Result
    from bridge.simulate.sweep.table import Sweep

_ENGINES = ("fmpy", "pyfmi", "openmodelica")


class Model:
    """A model from a source, an FMU or Python. `load` and `ModelBuilder.build` make one; it never changes."""

    def __init__(self, origin: Origin, engine: str = "fmpy") -> None:
        self._origin = origin
        self._engine = engine

    def __repr__(self) -> str:
        return f"<Model {self._origin.label}>"

    @property
    def _flat(self) -> "FlatModel":
        return self._origin.flat

    @guarded
    def simulate(
        self,
        *,
        start: float | None = None,
        stop: float | None = None,
        interval: float | None = None,
        tolerance: float | None = None,
        inputs: "InputSource | None" = None,
        outputs: str | Iterable[str] | None = None,
        set: Values | None = None,
        interface: str | None = None,
        engine: str | None = None,
        file: PathLike | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> "Result":
        """Run the model. A run that fails raises `SimulationError`.

        start, stop, interval, tolerance: by default those of the model's experiment.
        inputs: a CSV file, or a mapping of "time" and the names of inputs to sequences.
        outputs: names, or patterns with `*`, of what to record; by default all that varies.
        set: values for this run, as for `load`. Only a change of structure costs a new build.
        interface: "cs" for Co-Simulation, "me" for Model Exchange.
        engine: "fmpy" or "pyfmi" runs the FMU; with "openmodelica", OpenModelica builds it.
        file: a `.csv` or `.mat` file to save to. The rows then stay on disk, not in memory.
        progress: is called with the part of the run that is done, from 0 to 1.
        """
        engine = _engine(engine, self._engine)
        fmu, values = self._runnable(_values(set), engine)
        return _runner(engine)(
            fmu,
            start=start,
            stop=stop,
            interval=interval,
            tolerance=tolerance,
            inputs=inputs,
            outputs=outputs,
            set=values,
            interface=interface,
            file=file,
            progress=progress,
        )

    def _runnable(self, values: Values, engine: str) -> tuple[Path, Values]:
        if engine == "openmodelica":
            return self._origin.built_by_openmodelica(values, may_defer=True)
        return self._origin.runnable(values)

    @guarded
    def to_fmu(
        self,
        path: PathLike,
        *,
        fmi: int = 2,
        platforms: str | Iterable[str] | None = None,
        sources: bool = True,
        engine: str | None = None,
    ) -> None:
        """Write an FMU for Model Exchange and Co-Simulation.

        fmi: the version, 2 or 3.
        platforms: names such as "linux64" and "win64", or "all"; by default this machine.
        sources: False leaves the equations and the C sources out.
        engine: with "openmodelica", OpenModelica builds it: FMI 2, with sources, for this machine.
        """
        _check_suffix(path, ".fmu")
        if engine == "pyfmi":
            raise UsageError("PyFMI runs FMUs, but builds none", None, "Leave the engine out.")
        if _engine(engine, self._engine) != "openmodelica":
            from bridge.export.fmu.build import write_fmu

            self._require_no_jump()
            flat = self._origin.for_export() if sources else self._flat
            write_fmu(flat, path, fmi=fmi, platforms=platforms or (), source=sources)
            return
        asked = {f"FMI {fmi}": fmi != 2, "chosen platforms": platforms, "an FMU without sources": not sources}
        if refused := [what for what, is_asked in asked.items() if is_asked]:
            raise UsageError(
                f"the OpenModelica engine cannot give {listed(refused)}",
                None,
                "It builds FMI 2 with sources, for this machine. Leave out the option, or the engine.",
            )
        with replacing(path) as scratch:
            shutil.copyfile(self._origin.built_by_openmodelica({}, may_defer=False)[0], scratch)

    @guarded
    def to_modelica(self, path: PathLike | None = None) -> str:
        """The model as self-contained standard Modelica, which is also written to `path` if given."""
        from bridge.export.modelica.write import modelica_text

        if path is not None:
            _check_suffix(path, ".mo")
        text = modelica_text(self._flat)
        self._require_no_jump()
        if path is not None:
            write_text(path, text)
        return text

    def _require_no_jump(self) -> None:
        from bridge.structure.branch_jumps import require_no_jump

        # Built from the equations, so that converting an FMU runs none of its code.
        require_no_jump(self._flat, Model(PythonOrigin(self._flat)).simulate)

    @guarded
    def info(self) -> "Info":
        """Variables, states, index, blocks and modes. None of an FMU's code is loaded."""
        from bridge.info.gather import info_of

        return info_of(self._origin)

    @guarded
    def equations(self, modes: str | Iterable[str] = (), *, initial: bool = False) -> list[Any]:
        """A `sympy.Eq` for each scalar equation, over symbols named like the variables: `T[3]`.

        modes: the names of active modes. A set of modes with none among them is in its initial mode.
        initial: give the initial equations instead.
        """
        from bridge.model.symbolic import scalar_equations

        return scalar_equations(self._flat, [modes] if isinstance(modes, str) else list(modes), initial)


def load(
    source: PathLike,
    model: str | None = None,
    libraries: PathLike | Iterable[PathLike] = (),
    set: Values | None = None,
    *,
    engine: str | None = None,
) -> Model:
    """Read a `.mox` or `.mo` file, a class of a library, or an `.fmu`. A fault in it is raised here.

    model: the class, where a file has several.
    libraries: libraries or folders of them, besides those in `MODELICAPATH`.
    set: parameters, start values and constant inputs by name: numbers, arrays or Modelica text.
    engine: the default of `simulate` and `to_fmu`. With "openmodelica" the source is left to
        OpenModelica, so it may use what mobridge refuses.
    """
    if not isinstance(source, str | os.PathLike):
        raise UsageError(f"the source must be a path or the name of a class, not {type(source).__name__}")
    engine = _engine(engine, "fmpy")
    if Path(source).suffix.lower() == ".fmu":
        return Model(_fmu_origin(Path(source), model, _values(set)), engine)
    folders = [libraries] if isinstance(libraries, str | os.PathLike) else libraries
    origin = _source_origin(source, model, folders, set)
    if engine != "openmodelica":
        _ = origin.flat
    return Model(origin, engine)


def load_for_one_run(
    source: str, model: str | None, libraries: Iterable[PathLike], set: Values | None, *, engine: str | None
) -> Model:
    """As `load`, but the model is built at once, and a source that has run before is not flattened again."""
    if Path(source).suffix.lower() == ".fmu" or engine == "openmodelica":
        return load(source, model, libraries, set, engine=engine)
    from bridge.recall import built

    engine = _engine(engine, "fmpy")
    return Model(built(_source_origin(source, model, libraries, set)), engine)


@guarded
def sweep(
    model: Model,
    vary: Mapping[str, object] | Iterable[str] | str,
    *,
    samples: int | None = None,
    seed: int = 0,
    start: float | None = None,
    stop: float | None = None,
    interval: float | None = None,
    tolerance: float | None = None,
    inputs: "InputSource | None" = None,
    outputs: str | Iterable[str] | None = None,
    interface: str | None = None,
    timeout: float | None = None,
    file: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> "Sweep":
    """Run many simulations of one build, and tabulate final values, extremes and failures.

    vary: maps a name to an interval, `(295, 301)` or `"5%"`, or to a list of cases.
    samples, seed: draw so many points from the intervals, in place of a grid.
    timeout: seconds after which a run counts as failed.
    file: a `.csv` file for the table. An interrupted sweep resumes from a file beside it.
    workers, scheduler: the number of local processes, or the address of a Dask cluster.
    The other keywords are those of `Model.simulate`.
    """
    from bridge.simulate.sweep.run import sweep_fmu

    if not isinstance(model, Model):
        raise UsageError(f"a sweep takes a model, not {type(model).__name__}", None, "Call `load` first.")
    if model._engine == "pyfmi":
        raise UsageError("a sweep cannot run in PyFMI", None, "Load the model without that engine.")
    fmu, values = model._runnable({}, model._engine)
    return sweep_fmu(
        fmu,
        vary,
        set=values,
        label=model._origin.label,
        samples=samples,
        seed=seed,
        start=start,
        stop=stop,
        interval=interval,
        tolerance=tolerance,
        inputs=inputs,
        outputs=outputs,
        interface=interface,
        timeout=timeout,
        file=file,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )


def _source_origin(
    source: PathLike, model: str | None, libraries: Iterable[PathLike], values: Values | None
) -> SourceOrigin:
    if Path(source).suffix.lower() in (".toml", ".ssp") and os.path.isfile(source):
        remedy = "Run it with `mobridge cosim`, or with `bridge.cosimulate`."
        raise UsageError(f"{os.fspath(source)} is a system, not a model", None, remedy)
    return SourceOrigin(os.fspath(source), model, tuple(map(Path, libraries)), _values(values))


def _fmu_origin(path: Path, model: str | None, values: Values) -> FmuOrigin:
    from bridge.archive import Archive

    if model is not None:
        raise UsageError(f"{path} is an FMU, so there is no class to choose", None, "Leave out --model.")
    with Archive(path):
        return FmuOrigin(path, values)


def _engine(name: str | None, default: str) -> str:
    if name is not None and name not in _ENGINES:
        raise UsageError(f"there is no engine {name!r}", None, f"The engines are {listed(_ENGINES)}.")
    return name or default


def _runner(engine: str) -> Callable[..., "Result"]:
    if engine == "pyfmi":
        from bridge.simulate.engines.pyfmi import simulate_with_pyfmi

        return simulate_with_pyfmi
    from bridge.simulate.run import simulate_fmu

    return simulate_fmu


def _values(given: Values | None) -> Values:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise UsageError("`set` must map names to values", None, 'Write it like set={"k": 2.5}.')
    return dict(given)


def _check_suffix(path: PathLike, suffix: str) -> None:
    if Path(path).suffix.lower() != suffix:
        raise UsageError(f"cannot write {os.fspath(path)}: the name must end in {suffix}")
