import sys

from surf_hf.cli import main

sys.exit(main())
