"""Commands made from what plugins declare."""

import inspect
from functools import partial
from typing import Any

import click

from bridge.cli.options import check_targets, json_option, load_source, plot_option, source_options
from bridge.cli.terminal import output_guarded, print_report, progress_bar
from bridge.diagnostics import BridgeError, ToolError
from bridge.files import restored_on_failure
from bridge.plugin import Option, Plugin, find_plugin
from bridge.stack import guarded


def plugin_command(name: str) -> click.Command:
    """A plugin that does not load gives a command that says why, so that it breaks no other."""
    try:
        return _command(name, find_plugin(name))
    except BridgeError as error:
        fault = error
    except (Exception, SystemExit) as error:
        fault = ToolError(f"the plugin `{name}` does not load: {error}")
    return click.Command(
        name,
        callback=partial(_fail, fault),
        help=f"(This plugin does not load.)\n\n{fault.message}",
        context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
    )


def _fail(error: BridgeError) -> None:
    raise error


def _command(name: str, plugin: Plugin) -> click.Command:
    example = "\n".join(f"  {line}" for line in plugin.example.splitlines())
    source = "SOURCE is a .mox or .mo file, a class in a library, or an .fmu that mobridge wrote."
    text = f"{plugin.summary}\n\n{source}\n\n\b\nExample:\n{example}"
    command = source_options(
        click.Command(name, callback=partial(_run, name, plugin), help=text, short_help=plugin.summary)
    )
    command.params += map(_option, plugin.options)
    return json_option(plot_option(command) if plugin.plots else command)


def _option(option: Option) -> click.Option:
    names = [*option.flags, option.keyword]
    if option.type is bool:
        return click.Option(names, is_flag=True, default=None, help=option.help)
    return click.Option(
        names,
        type=click.Choice(option.choices) if option.choices else option.type,
        metavar=option.metavar,
        multiple=option.repeatable,
        required=option.required,
        help=option.help,
    )


def _run(name: str, plugin: Plugin, /, as_json: bool, plot: str | None = None, **options: Any) -> None:
    written = next((options[option.keyword] for option in plugin.options if "-o" in option.flags), None)
    check_targets([options["source"]], written, plot)
    try:
        function = guarded(plugin.load())
    except (ImportError, AttributeError) as error:
        raise ToolError(f"the plugin's function {plugin.function} does not load: {error}") from error
    given = {
        option.keyword: option.type(value) if option.choices and not option.repeatable else value
        for option in plugin.options
        if (value := options[option.keyword]) is not None and not (option.repeatable and not value)
    }
    # Any text may name a file that the plugin writes.
    with restored_on_failure(*(value for value in given.values() if isinstance(value, str))):
        with output_guarded(), progress_bar(name.capitalize()) as progress:
            if "progress" in inspect.signature(function).parameters:
                given["progress"] = progress
            report = function(load_source(options), **given)
        if plot is not None:
            report.plot(plot)  # type: ignore[attr-defined]
    print_report(report, as_json, report.ok)
