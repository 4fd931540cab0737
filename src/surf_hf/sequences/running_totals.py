from surf_hf.sequences.streams import *  # noqa: F403  # MOVED
