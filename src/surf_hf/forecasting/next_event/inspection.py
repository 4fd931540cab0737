from surf_hf.forecasting.inspection import *  # noqa: F403  # MOVED
