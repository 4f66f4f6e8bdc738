"""The `k8scerts` command: the only part of the package that does I/O or reads a clock."""

from k8scerts.cli._main import main

__all__ = ["main"]
