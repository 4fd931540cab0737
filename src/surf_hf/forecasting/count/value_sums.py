from surf_hf.forecasting.count.columns import *  # noqa: F403  # MOVED
