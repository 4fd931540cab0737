from surf_hf.plots.calibration import *  # noqa: F403  # MOVED
