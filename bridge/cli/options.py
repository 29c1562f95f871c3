"""Flags that several commands share."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from bridge.diagnostics import UsageError

if TYPE_CHECKING:
    from bridge.api import Model

Command = TypeVar("Command", bound=Callable[..., Any] | click.Command)


def _all_of(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        # Click lists a function's options from the outermost decorator, and a command's from the first.
        for decorator in decorators if isinstance(command, click.Command) else reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _assignments(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    for name, sign, value in pairs:
        if not (name.strip() and sign):
            raise click.BadParameter(f"{name + sign + value!r} is not of the form NAME=VALUE.")
    return {name.strip(): value for name, _, value in pairs}


def setting_options(command: Command) -> Command:
    """Adds `libraries` and `set`."""
    return _all_of(
        click.option(
            "-L",
            "libraries",
            metavar="DIR",
            multiple=True,
            help="A library, or a folder of them. Repeatable.",
        ),
        click.option(
            "--set",
            metavar="NAME=VALUE",
            multiple=True,
            callback=_assignments,
            help="A parameter, a start value or a constant input. Repeatable.",
        ),
    )(command)


def source_options(command: Command) -> Command:
    """Adds what `load_source` takes."""
    return _all_of(
        click.argument("source"),
        click.option("--model", metavar="NAME", help="The class, where a file has several."),
        setting_options,
    )(command)


def _only_one(_context: click.Context, _option: click.Parameter, tables: tuple[str, ...]) -> str | None:
    """Click would keep the last, and the run would lack the inputs of the others."""
    if len(tables) > 1:
        raise click.BadParameter("a run takes one table. Put all the inputs into it, each in a column.")
    return tables[0] if tables else None


def run_options(
    *, written: str = "A .csv or .mat file for the result.", has_pyfmi: bool = False
) -> Callable[[Command], Command]:
    """Adds `plot`, and the keywords that a simulation, a co-simulation and a sweep share."""
    return _all_of(
        click.option("-o", "file", metavar="OUT", help=written),
        plot_option,
        click.option("--start", type=float, metavar="T", help="The start time."),
        click.option("--stop", type=float, metavar="T", help="The stop time."),
        click.option("--interval", type=float, metavar="DT", help="The time between rows of the result."),
        click.option(
            "--input",
            "inputs",
            metavar="IN.csv",
            multiple=True,
            callback=_only_one,
            help="A table of inputs over time.",
        ),
        click.option(
            "--output",
            "outputs",
            metavar="PATTERN",
            multiple=True,
            callback=lambda _context, _option, patterns: patterns or None,
            help="A variable, an array or a pattern with * to record. Repeatable.",
        ),
        click.option("--interface", type=click.Choice(["cs", "me"]), help="Co-Simulation or Model Exchange."),
        click.option(
            "--engine",
            type=click.Choice(["fmpy", *["pyfmi"] * has_pyfmi, "openmodelica"]),
            default="fmpy",
            help=f"Run in FMPy (the default){' or PyFMI' * has_pyfmi}, or let OpenModelica build the FMU.",
        ),
    )


def plot_option(command: Command) -> Command:
    return click.option("--plot", metavar="FILE", help="Draw to a .png, .svg or .pdf file.")(command)


def json_option(command: Command) -> Command:
    return click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")(command)


def load_source(options: dict[str, Any], engine: str | None = None, *, for_one_run: bool = False) -> "Model":
    """Load the model, and take the flags for that out of `options`."""
    from bridge.api import load, load_for_one_run

    source, model, libraries, values = (options.pop(key) for key in ("source", "model", "libraries", "set"))
    return (load_for_one_run if for_one_run else load)(source, model, libraries, values, engine=engine)


def check_targets(reading: Iterable[str | None], writing: str | None = None, plot: str | None = None) -> None:
    """Refuse before the work what would be refused after it, or would destroy what the command reads."""
    for path in filter(None, reading):
        if writing and os.path.exists(writing) and os.path.exists(path) and os.path.samefile(path, writing):
            raise UsageError(
                f"writing {writing} would overwrite an input of this command", None, "Choose another name."
            )
    if plot is not None:
        from bridge.simulate.formats import check_plot_target

        check_plot_target(plot)
