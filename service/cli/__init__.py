"""The `melo` command."""

from service.cli.parser import main

__all__ = ["main"]
