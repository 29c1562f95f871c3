"""What a Python program, and the command line, do with a model."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bridge.diagnostics import UsageError
from bridge.files import PathLike

if TYPE_CHECKING:
    from bridge.model.model import Model as FlatModel
    from bridge.simulate.result import Result


class Model:
    """A model from a source file, a library or an FMU. `load` makes one."""

    def __init__(
        self, flat: "FlatModel | None", fmu: Path | None = None, values: Mapping[str, object] = {}
    ) -> None:
        self._source = flat
        self._fmu = fmu
        self._values = dict(values)

    @cached_property
    def _flat(self) -> "FlatModel":
        if self._source is not None:
            return self._source
        from bridge.export.fmu.embedded import read_model

        assert self._fmu is not None
        if self._values:
            raise UsageError("values cannot be set on the structure of an FMU")
        return read_model(self._fmu)

    def _runnable(self) -> Path:
        if self._fmu is not None:
            return self._fmu
        from bridge.export.fmu.build import cached_fmu

        return cached_fmu(self._flat)

    def simulate(self, *, set: Mapping[str, object] | None = None, **options: Any) -> "Result":
        from bridge.simulate.run import simulate_fmu

        options.pop("engine", None)
        return simulate_fmu(self._runnable(), set={**self._values, **(set or {})}, **options)

    def to_fmu(
        self, path: PathLike, *, fmi: int = 2, platforms: Iterable[str] = (), source: bool = True
    ) -> None:
        from bridge.export.fmu.build import write_fmu

        write_fmu(self._flat, path, fmi=fmi, platforms=platforms or (), source=source)


def load(
    source: PathLike,
    model: str | None = None,
    libraries: Sequence[PathLike] = (),
    set: Mapping[str, object] | None = None,
) -> Model:
    if Path(source).suffix.lower() == ".fmu":
        return Model(None, Path(source), set or {})
    from bridge.flatten import flatten_source

    return Model(flatten_source(source, model=model, libraries=libraries, overrides=set or {}))
