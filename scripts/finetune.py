"""`surf finetune` as a script, for `accelerate launch scripts/finetune.py LOG --output-dir FOLDER`."""

import sys

from surf_hf.cli import main
from surf_hf.training.launching import start_cpu_processes

if __name__ == "__main__":
    start_cpu_processes()
    sys.exit(main(["finetune", *sys.argv[1:]]))
