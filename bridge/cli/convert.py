from pathlib import Path
from typing import Any

import click

from bridge.cli.options import check_targets, load_source, source_options
from bridge.cli.terminal import output_guarded

_FMU_FLAGS = {
    "fmi": "--fmi",
    "platforms": "--platform",
    "sources": "--no-source",
    "engine": "--engine",
}


@click.command("convert")
@source_options
@click.option("-o", "target", metavar="OUT", required=True, help="The .mo, .fmu or .ssp file to write.")
@click.option("--fmi", type=click.Choice([2, 3]), help="The FMI version.  [default: 2]")
@click.option(
    "--platform",
    "platforms",
    metavar="LIST|all",
    callback=lambda _context, _option, text: text and [name.strip() for name in text.split(",")],
    help="Some of linux64, linux-arm64, win64, darwin64 and darwin-arm64.  [default: this machine]",
)
@click.option(
    "--no-source",
    "sources",
    flag_value=False,
    default=None,
    help="Leave the equations and the C sources out.",
)
@click.option("--engine", type=click.Choice(["openmodelica"]), help="Let OpenModelica build the FMU.")
def command(target: str, **options: Any) -> None:
    """Write standard Modelica, an FMU or an SSP.

    SOURCE is a .mox or .mo file, a class in a library, or an .fmu that mobridge wrote. For an .ssp, it is a
    system file.

    \b
    Example:
      mobridge convert clutch.mox -o Clutch.fmu --fmi 3
    """
    suffix = Path(target).suffix.lower()
    given = {key: value for key in _FMU_FLAGS if (value := options.pop(key)) is not None}
    if suffix not in (".mo", ".fmu", ".ssp"):
        raise click.BadParameter("the name must end in .mo, .fmu or .ssp.", param_hint="-o")
    if suffix == ".mo" and given:
        raise click.UsageError(f"{_FMU_FLAGS[next(iter(given))]} applies to FMUs, not to Modelica text.")
    check_targets([options["source"]], target)
    with output_guarded():
        if suffix == ".mo":
            load_source(options).to_modelica(target)
        elif suffix == ".fmu":
            load_source(options, given.get("engine")).to_fmu(target, **given)
        else:
            _write_ssp(target, options, given)


def _write_ssp(target: str, options: dict[str, Any], fmu_options: dict[str, Any]) -> None:
    from bridge.cosim.ssp.write import write_ssp

    if options["model"] is not None:
        raise click.UsageError("--model does not apply to a system. Give a component a `model` in the file.")
    write_ssp(options["source"], target, libraries=options["libraries"], set=options["set"], **fmu_options)
