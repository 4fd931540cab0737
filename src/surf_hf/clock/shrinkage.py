from surf_hf.clock.hours import *  # noqa: F403  # MOVED
