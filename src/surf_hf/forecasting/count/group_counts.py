from surf_hf.forecasting.count.groups import *  # noqa: F403  # MOVED
