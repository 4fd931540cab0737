"""`surf evaluate` as a script. Named evaluate.py, it would hide the `evaluate` library from its neighbours."""

import sys

from surf_hf.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
