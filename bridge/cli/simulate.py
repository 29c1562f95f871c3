from typing import Any

import click

from bridge.cli.options import check_targets, load_source, run_options, source_options
from bridge.cli.running import deliver
from bridge.cli.terminal import output_guarded, progress_bar
from bridge.files import restored_on_failure


@click.command("simulate")
@source_options
@run_options(has_pyfmi=True)
@click.option("--tolerance", type=float, metavar="TOL", help="The integrator's relative tolerance.")
def command(plot: str | None, **options: Any) -> None:
    """Run a model or an FMU.

    SOURCE is a .mox or .mo file, a class in a library, or an .fmu. Times and tolerance default to the
    model's experiment annotation. Without -o and --plot, the result is printed as CSV.

    \b
    Example:
      mobridge simulate column.mox --input column_reflux.csv --output xD -o column.csv
    """
    check_targets([options["source"], options["inputs"]], options["file"], plot)
    with restored_on_failure(options["file"]):
        with output_guarded(), progress_bar("Simulating") as progress:
            model = load_source(options, options["engine"], for_one_run=True)
            result = model.simulate(**options, progress=progress)
        deliver(result, options["file"], plot)
