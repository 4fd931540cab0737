"""The `surf` command.

Each command's module has `add_commands(subparsers)`, and imports anything heavy only when it runs.
"""

from surf_hf.cli.running import main

__all__ = ["main"]
