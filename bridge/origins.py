"""Where a model is from: a source, an FMU or Python. Each leads to a flat model and to an FMU that runs.

Imports are late, since running an FMU needs no SymPy, and OpenModelica does not need our front end.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.files import read_text
from bridge.stack import guarded

if TYPE_CHECKING:
    from bridge.model.model import Model as FlatModel

Values = Mapping[str, object]
Runnable = tuple[Path, Values]
"""An FMU, and the values that are still to be set in it."""


class Origin(ABC):
    @property
    @abstractmethod
    def label(self) -> str:
        """What messages call the model."""

    @cached_property
    def flat(self) -> "FlatModel":
        return guarded(self._flatten)()

    @abstractmethod
    def _flatten(self) -> "FlatModel": ...

    @abstractmethod
    def with_values(self, values: Values) -> "Origin":
        """The same model with further values, which win over the earlier ones."""

    def runnable(self, values: Values) -> Runnable:
        from bridge.export.fmu.build import cached_fmu

        flat, later = self._divide(values)
        return cached_fmu(flat), later

    def built_by_openmodelica(self, values: Values, *, may_defer: bool) -> Runnable:
        from bridge.export.modelica.write import modelica_text
        from bridge.simulate.engines.openmodelica import Source, build_fmu

        flat, later = self._divide(values)
        return build_fmu(Source(None, modelica_text(flat)), later if may_defer else {}, may_defer=may_defer)

    def _divide(self, values: Values) -> tuple["FlatModel", Values]:
        """The model to build, and the values that can wait for the run, so that they cost no new build."""
        from bridge.model.overrides import is_tunable

        later = {name: value for name, value in values.items() if is_tunable(self.flat, name)}
        if len(later) == len(values):
            return self.flat, _merged(self._constant_inputs(), later)
        changed = self.with_values(values)
        return changed.flat, changed._constant_inputs()

    def _constant_inputs(self) -> Values:
        return {}


@dataclass(frozen=True)
class SourceOrigin(Origin):
    source: str
    model: str | None
    libraries: tuple[Path, ...]
    values: Values

    @property
    def label(self) -> str:
        return self.source

    def _flatten(self) -> "FlatModel":
        from bridge.flatten import flatten_source

        return flatten_source(self.source, model=self.model, libraries=self.libraries, overrides=self.values)

    def with_values(self, values: Values) -> Origin:
        return replace(self, values=_merged(self.values, values))

    def built_by_openmodelica(self, values: Values, *, may_defer: bool) -> Runnable:
        """A file of standard Modelica goes to OpenModelica as it is, and so does a class of a library."""
        from bridge.simulate.engines.openmodelica import Source, build_fmu

        file = Path(self.source, "package.mo") if os.path.isdir(self.source) else Path(self.source)
        if file.suffix.lower() == ".mox":
            return super().built_by_openmodelica(values, may_defer=may_defer)
        if file.suffix.lower() == ".mo" or os.path.isfile(file):
            source = Source(self.model, read_text(file), file, self.libraries)
        else:
            source = Source(".".join(filter(None, [self.source, self.model])), "", None, self.libraries)
        return build_fmu(source, _merged(self.values, values), may_defer=may_defer)

    def _constant_inputs(self) -> Values:
        """These are built in, and set again so that a run refuses a table that also gives them."""
        from bridge.model.overrides import input_values

        return input_values(self.flat, self.values)


@dataclass(frozen=True)
class FmuOrigin(Origin):
    path: Path
    values: Values

    @property
    def label(self) -> str:
        return str(self.path)

    def _flatten(self) -> "FlatModel":
        from bridge.export.fmu.embedded import read_model
        from bridge.model.overrides import overridden

        return overridden(read_model(self.path), self.values)

    def with_values(self, values: Values) -> Origin:
        return replace(self, values=_merged(self.values, values))

    def runnable(self, values: Values) -> Runnable:
        return self.path, _merged(self.values, values)


@dataclass(frozen=True)
class PythonOrigin(Origin):
    model: "FlatModel"

    @property
    def label(self) -> str:
        return self.model.name

    def _flatten(self) -> "FlatModel":
        return self.model

    def with_values(self, values: Values) -> Origin:
        from bridge.model.overrides import overridden

        return PythonOrigin(overridden(self.model, values))


def _merged(earlier: Values, later: Values) -> Values:
    """A later value of a whole array also replaces earlier values of its elements."""
    kept = {name: value for name, value in earlier.items() if not {name, name.rpartition("[")[0]} & {*later}}
    return kept | dict(later)
