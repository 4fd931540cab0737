"""The `surf` command. `commands.py` declares the commands, and `running.py` runs one."""

from surf_hf.cli.running import main

__all__ = ["main"]
