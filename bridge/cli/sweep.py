import sys
from typing import Any

import click

from bridge.cli.options import check_targets, load_source, run_options, source_options
from bridge.cli.terminal import output_guarded, progress_bar
from bridge.files import restored_on_failure


@click.command("sweep", short_help="Run many simulations, and tabulate the results.")
@source_options
@click.option(
    "--vary",
    metavar="SPEC",
    multiple=True,
    required=True,
    help="Tf=295:301 or Cp=5% is an interval, theta=1,10,100 a list, theta=1:10:4 a grid. Repeatable.",
)
@click.option(
    "--samples", type=int, metavar="N", help="Draw N points from the intervals, in place of a grid."
)
@click.option("--seed", type=int, default=0, metavar="N", help="The seed of the sample; 0 by default.")
@run_options(written="A .csv file for the table.")
@click.option("--tolerance", type=float, metavar="TOL", help="The integrator's relative tolerance.")
@click.option("--timeout", type=float, metavar="S", help="Count a run as failed after so many seconds.")
@click.option("--workers", type=int, metavar="N", help="Local processes; by default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def command(plot: str | None, **options: Any) -> None:
    """Run many simulations, and tabulate final values, extremes and failures.

    SOURCE is a .mox or .mo file, a class in a library, or an .fmu; it is built once. Without --samples,
    each interval gives five even steps. The table is CSV; with -o, an interrupted sweep resumes. The exit
    status is 1 if a run failed.

    \b
    Example:
      mobridge sweep cstr.mox --vary Tf=295:340 --vary Cp=5% --samples 200 -o runs.csv --plot runs.png
    """
    from bridge.api import sweep

    check_targets([options["source"], options["inputs"]], options["file"], plot)
    with restored_on_failure(options["file"]):
        with output_guarded(), progress_bar("Sweeping") as progress:
            result = sweep(load_source(options, options.pop("engine")), **options, progress=progress)
        if options["file"] is None:
            result.save(sys.stdout)
        if plot is not None:
            result.plot(plot)
    if not result.ok:
        raise click.exceptions.Exit(1)
