"""Where a model is from: a source, an FMU or Python. Each leads to a flat model and to an FMU that runs.

Imports are late, since running an FMU needs no SymPy, and OpenModelica does not need our front end.
"""

import os
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bridge import consulted
from bridge.diagnostics import BridgeError, ModelError, Position
from bridge.files import read_text
from bridge.stack import guarded

if TYPE_CHECKING:
    from bridge.model.model import Model as FlatModel

Values = Mapping[str, object]
Runnable = tuple[Path, Values]
"""An FMU, and the values that are still to be set in it."""

_MOST_STORED_UNROUNDED = 100_000
"""Scalars. No proof takes a model nearly as large."""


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

    @cached_property
    def unrounded(self) -> "FlatModel":
        """The model whose numbers are exactly the source's, for a proof."""
        return guarded(self._unrounded)() if self.flat.is_rounded else self.flat

    def _unrounded(self) -> "FlatModel":
        raise ModelError(
            "translation has rounded constants of this model, and their exact form is not stored",
            Position(self.label),
            "Give the model's source instead.",
        )

    def for_export(self) -> "FlatModel":
        """With its unrounded form, so that the FMU serves for proofs."""
        if self.flat.is_rounded and self.flat.slot_count <= _MOST_STORED_UNROUNDED:
            with suppress(ModelError):
                return replace(self.flat, unrounded=self.unrounded)
        return self.flat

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

    def _flatten(self, exact: bool = False) -> "FlatModel":
        from bridge.flatten import flatten_source

        with consulted.remembering(self._files):
            return flatten_source(
                self.source, model=self.model, libraries=self.libraries, overrides=self.values, exact=exact
            )

    @cached_property
    def _files(self) -> consulted.Answers:
        return {}

    def _unrounded(self) -> "FlatModel":
        try:
            # The first flattening has given the warnings.
            with warnings.catch_warnings(action="ignore"):
                return self._flatten(exact=True)
        except ModelError as error:
            raise ModelError(
                f"a constant cannot be kept free of rounding: {error.message}",
                error.position,
                "Write its value as a number.",
            ) from None

    def with_values(self, values: Values) -> Origin:
        return replace(self, values=_merged(self.values, values))

    def built_by_openmodelica(self, values: Values, *, may_defer: bool) -> Runnable:
        """A file of standard Modelica goes to OpenModelica as it is, and so does a class of a library."""
        from bridge.simulate.engines.openmodelica import Source, build_fmu

        file = Path(self.source, "package.mo") if os.path.isdir(self.source) else Path(self.source)
        if file.suffix.lower() == ".mox":
            return super().built_by_openmodelica(values, may_defer=may_defer)
        if file.suffix.lower() == ".mo" or os.path.isfile(file):
            text = read_text(file)
            source = Source(self._class_in_package(text) or self.model, text, file, self.libraries)
        else:
            source = Source(".".join(filter(None, [self.source, self.model])), "", None, self.libraries)
        return build_fmu(source, _merged(self.values, values), may_defer=may_defer)

    def _class_in_package(self, text: str) -> str | None:
        """The full name of the model that our front end would take from a package, if it can tell."""
        if not re.search(r"\bpackage\b", text):
            return None
        from bridge.flatten import chosen_class

        try:
            name = chosen_class(self.source, self.model, self.libraries)
        except BridgeError:
            return None
        return name if "." in name else None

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

        return overridden(replace(read_model(self.path), unrounded=None), self.values)

    def _unrounded(self) -> "FlatModel":
        from bridge.export.fmu.embedded import read_model
        from bridge.model.overrides import overridden_like

        stored = read_model(self.path).unrounded
        return overridden_like(stored, self.flat, self.values) if stored else super()._unrounded()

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
