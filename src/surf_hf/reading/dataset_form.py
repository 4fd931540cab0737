from surf_hf.reading.log import *  # noqa: F403  # MOVED
