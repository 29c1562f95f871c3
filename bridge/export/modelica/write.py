"""The whole file."""

from bridge.export.modelica.code import decimal, indented, wrapped
from bridge.export.modelica.declarations import declaration, type_declarations
from bridge.export.modelica.derivatives import with_plain_derivatives
from bridge.export.modelica.elements import with_scalar_elements
from bridge.export.modelica.library import embedded_library
from bridge.export.modelica.modes.assemble import needs_reduction, without_modes
from bridge.export.modelica.modes.solver import Solver, solver_lines
from bridge.export.modelica.names import Names, described
from bridge.export.modelica.reinits import with_reinits_gathered
from bridge.export.modelica.sections import section_lines
from bridge.export.modelica.sharing import with_short_formulas
from bridge.export.modelica.starts import with_initial_conditions
from bridge.export.modelica.stored import stored_lines
from bridge.model.model import Experiment, Model
from bridge.structure.analysis import analyse


def modelica_text(model: Model) -> str:
    """One self-contained class of standard Modelica. Raises `ModelError` for an ill-posed model."""
    analysis = analyse(model)
    analysis.require_well_posed()
    model = with_plain_derivatives(with_initial_conditions(model, analysis))
    is_reduced = needs_reduction(analysis)
    model, solvers = without_modes(model) if is_reduced else (model, [])
    model = with_reinits_gathered(with_scalar_elements(model, is_reduced))
    lines = _class_lines(with_short_formulas(model), solvers)
    return "".join(f"{part}\n" for line in lines for part in wrapped(line))


def _class_lines(model: Model, solvers: list[Solver]) -> list[str]:
    names = Names(model)
    names.functions = [names.fresh(f"solution{k}") for k in range(1, len(solvers) + 1)]
    public, protected = (
        [declaration(each, names) for each in model.variables if (each.protected or each.internal) == hidden]
        for hidden in (False, True)
    )
    initial, running = (section_lines(each, names) for each in (model.initial_section, model.section))
    classes = [
        line
        for name, solver in zip(names.functions, solvers, strict=True)
        for line in [*solver_lines(name, solver, names), ""]
    ]
    classes += stored_lines(names)
    classes += embedded_library(names.library, names.library_parts)
    parts = [
        (described(f"model {names.of_model}", model.description), type_declarations(names) + public),
        ("protected", protected),
        ("initial equation", initial),
        ("equation", running),
        ("protected", classes),
    ]
    lines = [
        line
        for place, (head, body) in enumerate(parts)
        if body or not place
        for line in [head, *indented(body)]
    ]
    return [*lines, *_annotation(model.experiment), f"end {names.of_model};"]


def _annotation(experiment: Experiment) -> list[str]:
    values = {
        "StartTime": experiment.start,
        "StopTime": experiment.stop,
        "Interval": experiment.interval,
        "Tolerance": experiment.tolerance,
    }
    settings = ", ".join(
        f"{name} = {decimal(value).text}" for name, value in values.items() if value is not None
    )
    return ["", f"  annotation (experiment({settings}));"] if settings else []
