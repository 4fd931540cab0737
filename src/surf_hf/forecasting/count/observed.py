from surf_hf.forecasting.count.periods import *  # noqa: F403  # MOVED
