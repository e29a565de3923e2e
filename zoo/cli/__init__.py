"""The `zoo` command: the same verbs, on files."""

from zoo.cli.commands import app, main

__all__ = ["app", "main"]
