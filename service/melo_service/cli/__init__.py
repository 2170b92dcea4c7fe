"""The `melo` command."""

from melo_service.cli.parser import main

__all__ = ["main"]
