from surf_hf.sequences.cutting import *  # noqa: F403  # MOVED
