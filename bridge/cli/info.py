from typing import Any

import click

from bridge.cli.options import check_targets, json_option, load_source, plot_option, source_options
from bridge.cli.terminal import print_report


@click.command("info")
@source_options
@json_option
@plot_option
def command(as_json: bool, plot: str | None, **options: Any) -> None:
    """Show a model's variables, states, index, blocks and modes.

    SOURCE is a .mox or .mo file, a class in a library, or an .fmu. None of an FMU's code is loaded.

    \b
    Example:
      mobridge info clutch.mox --plot incidence.png
    """
    check_targets([], plot=plot)
    report = load_source(options).info()
    if plot is not None:
        report.plot(plot)
    print_report(report, as_json)
