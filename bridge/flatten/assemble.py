"""The passes from a class to its flat model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError, listed, warn
from bridge.flatten.algorithms import flatten_algorithm
from bridge.flatten.connections import Connections, visit_connects
from bridge.flatten.declarations import Declarations
from bridge.flatten.equations import Equations
from bridge.flatten.expandable import expand_buses, is_bus
from bridge.flatten.expressions import evaluate
from bridge.flatten.extents import Uneven, UnevenArrays
from bridge.flatten.faults import blame, suggestion
from bridge.flatten.flat import Flat, Item
from bridge.flatten.frames import Check, Frame, Run
from bridge.flatten.instances import Class, Instance
from bridge.flatten.layout import Layout, Placed
from bridge.flatten.modes import mode_sets
from bridge.flatten.modifiers import NONE
from bridge.flatten.overrides import Overrides
from bridge.flatten.siblings import join_siblings
from bridge.flatten.values import REAL, STRING
from bridge.flatten.variables import attributes_of, variables_of
from bridge.flatten.writer import Writer
from bridge.model.equations import Origin
from bridge.model.model import Experiment, Model
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.parser import annotation_entries

_EXPERIMENT = {"StartTime": "start", "StopTime": "stop", "Interval": "interval", "Tolerance": "tolerance"}


def flatten_class(of: Class, overrides: Mapping[str, object]) -> Model:
    definition = of.definition
    if definition.kind not in ("model", "block", "class") or of.alias.is_partial or of.alias.kind:
        what = "partial" if of.alias.is_partial else f"a {definition.kind}"
        raise definition.at.error(f"{of.name} is {what}, so it cannot be run", "Name a complete model.")

    flattening = _Flattening(of, overrides, set())
    if join_siblings(flattening.root, flattening.declarations.overrides.first_names()):
        # If the siblings differ in structure, or have a fault, they are best taken one by one.
        with suppress(ModelError, Uneven):
            return flattening.model()
    uneven: UnevenArrays = set()
    while True:
        try:
            return _Flattening(of, overrides, uneven).model()
        except Uneven as found:
            if found.keys <= uneven:
                raise ModelError(
                    "the elements of an array differ in structure", definition.at.position
                ) from None
            uneven |= found.keys


class _Flattening:
    def __init__(self, of: Class, overrides: Mapping[str, object], uneven: UnevenArrays) -> None:
        self.root = Instance("", None, of, NONE, 0)
        self.run = Run(evaluate)
        self.declarations = self.run.declarations = Declarations(
            self.run, uneven, Overrides(overrides, self.root)
        )
        self.items: dict[bool, list[Item]] = {False: [], True: []}
        self.checks: dict[bool, list[Check]] = {False: self.run.checks, True: []}
        """Both by whether they are initial."""

    def model(self) -> Model:
        run, declarations, definition = self.run, self.declarations, self.root.of.definition
        layout = Layout(declarations, self.root)
        if any(map(is_bus, layout.children)):
            if any(instance.sibling_names for instance in layout.children):
                raise Uneven(self.root)
            expand_buses(list(layout.children), run)
            layout = Layout(declarations, self.root)
        attributes = {variable: attributes_of(variable, declarations) for variable in layout.variables}
        placed, final_slots = layout.place()
        declarations.overrides.check_all_used(each.name for each in placed)
        writer, connections = Writer(run, final_slots), Connections(run)
        visit_connects(layout.children, run, connections.add)
        run.connection_counts = connections.counts()
        for variable in layout.variables:
            self._add_binding(variable)
        for instance in layout.children:
            self._add_sections(instance)
        self.items[False] += connections.equations([each for each in layout.variables if _is_flow(each)])
        modes = tuple(each for instance in layout.children for each in mode_sets(instance, writer))
        self.checks[False] = [*self.checks[False], *declarations.decisions]
        experiment = self._experiment()
        section, initial_section = (
            writer.section(self.items[key], self.checks[key]) for key in (False, True)
        )
        for variable in run.internal:
            placed.append(Placed(variable.name, variable, 0, declarations.offset(variable)))
            attributes[variable] = attributes_of(variable, declarations)
        return Model(
            name=self.root.of.name,
            variables=variables_of(placed, attributes, writer),
            section=section,
            initial_section=initial_section,
            mode_sets=modes,
            experiment=experiment,
            description=definition.description,
            position=definition.at.position,
        )

    def _add_binding(self, variable: Instance) -> None:
        declarations, binding, kind = self.declarations, variable.binding, variable.kind or REAL
        if binding is None or kind is STRING or declarations.variability(variable) <= Variability.PARAMETER:
            return
        assert variable.parent
        count = declarations.count(variable)
        origin = Origin(
            binding.expression.at.position, "", variable.parent.path, declarations.loops(variable)
        )
        left = declarations.term(variable, np.arange(count) if count > 1 else 0)
        self.items[False].append(
            Flat(left, declarations.fitted(variable, binding, kind), count, origin, kind)
        )

    def _add_sections(self, instance: Instance) -> None:
        try:
            for section, scope in instance.sections():
                frame = replace(self.declarations.frame(scope), checks=self.checks[section.initial])
                self.items[section.initial] += _items_of(section, frame)
        except ModelError as error:
            if instance.parent:
                blame(
                    error,
                    instance.element.at,
                    f"In the component {instance.path}, at {instance.element.at.position}.",
                )
            raise

    def _experiment(self) -> Experiment:
        """That of the class itself, or else of the nearest base class that has one."""
        for scope in self.root.scopes:
            for entry in annotation_entries(scope.definition.annotation, "experiment"):
                frame, found = Frame(self.run, scope, []), {}
                for argument in entry.arguments:
                    name, modification = argument.path[0], argument.modification
                    if name not in _EXPERIMENT and not name.startswith("__"):
                        remedy = suggestion(name, _EXPERIMENT, f"The settings are {listed(_EXPERIMENT)}.")
                        warn(f"the experiment's setting {name} is ignored", argument.at.position, remedy)
                    if name in _EXPERIMENT and modification and modification.value:
                        value = frame.value(modification.value, REAL, name)
                        if value.shape or value.term.level > Variability.PARAMETER:
                            raise argument.at.error(f"{name} must be one number", "Write a number.")
                        found[_EXPERIMENT[name]] = float(frame.same_in_all_rows(value, name))
                return Experiment(**found)
        return Experiment()


def _items_of(section: tree.Section, frame: Frame) -> list[Item]:
    if not section.is_algorithm:
        equations = Equations("an initial section", connects=False) if section.initial else Equations()
        return equations.section(section.body, frame)
    elements = [replace(frame, rows=1, elements=element, loops=()) for element in range(frame.rows)]
    return [item for element in elements for item in flatten_algorithm(section, element)]


def _is_flow(variable: Instance) -> bool:
    return variable.prefixes.connection == "flow" and any(
        each.of.alias.is_connector for each in variable.ancestors()
    )
