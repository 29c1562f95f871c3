from typing import Any

import click

from bridge.cli.options import check_targets, run_options, setting_options
from bridge.cli.running import deliver
from bridge.cli.terminal import output_guarded, progress_bar
from bridge.files import restored_on_failure


@click.command("cosim")
@click.argument("system")
@setting_options
@run_options()
@click.option(
    "--step", type=float, metavar="H", help="The communication step; with --tolerance, the longest one."
)
@click.option(
    "--tolerance",
    type=float,
    metavar="TOL",
    help="Choose each step so that the coupling error stays below this.",
)
def command(system: str, plot: str | None, **options: Any) -> None:
    """Co-simulate a system of models and FMUs.

    SYSTEM is a .toml, .ssp or .ssd file. Variables are named component.variable, in --set, --input and
    --output too. Without -o and --plot, the result is printed as CSV.

    \b
    Example:
      mobridge cosim fixed_bed.toml --step 0.25 --set controller.K=0.6 --stop 100 -o bed.csv
    """
    from bridge.cosim.run import cosimulate

    check_targets([system, options["inputs"]], options["file"], plot)
    with restored_on_failure(options["file"]):
        with output_guarded(), progress_bar("Co-simulating") as progress:
            result = cosimulate(system, **options, progress=progress)
        deliver(result, options["file"], plot)
