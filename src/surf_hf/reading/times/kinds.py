from surf_hf.reading.times.stamps import *  # noqa: F403  # MOVED
