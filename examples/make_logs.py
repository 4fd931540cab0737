"""Writes shop.csv, tickets.csv and alarms.csv, the made-up logs of the manual and of `surf app`, into a folder."""

import sys
from pathlib import Path

from surf_hf.app.example_logs import EXAMPLE_LOGS, example_csv

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
for name in EXAMPLE_LOGS:
    (folder / name).write_bytes(example_csv(name))
