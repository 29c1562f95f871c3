"""What `simulate` and `cosim` do with a result."""

import sys
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from bridge.simulate.result import Result


def deliver(result: "Result", file: str | None, plot: str | None) -> None:
    """The run has written `file`. With neither a file nor a plot, the result goes to standard output."""
    if result.terminated:
        click.echo(f"The model ended the run at time {result.time[-1]:.9g}.", err=True)
    if plot is not None:
        result.plot(plot)
    elif file is None:
        result.save(sys.stdout)
