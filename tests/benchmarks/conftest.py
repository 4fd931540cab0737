import sys
from pathlib import Path

# As when benchmarks/run.py is run, but last, so that its files hide no others.
sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
