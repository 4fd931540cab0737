from surf_hf.reading.assembly import *  # noqa: F403  # MOVED
