"""The `swarmframe` command: it parses, calls and prints."""

from swarmframe.cli.app import main

__all__ = ["main"]
