"""The command line."""

from eigentape.cli.commands import main

__all__ = ["main"]
