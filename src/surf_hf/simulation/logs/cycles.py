from surf_hf.simulation.logs.levels import *  # noqa: F403  # MOVED
