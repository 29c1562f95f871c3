"""The command line: flags in, text out."""

from bridge.cli.program import main

__all__ = ["main"]
