"""The `k8scerts` command. Unlike most of the package, it reads files and the clock.

To run it inside your own program, call `main`.
"""

from k8scerts.cli._main import main

__all__ = ["main"]
