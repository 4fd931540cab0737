from surf_hf.sequences.labelled import *  # noqa: F403  # MOVED
