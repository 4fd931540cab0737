from surf_hf.forecasting.anomalies import *  # noqa: F403  # MOVED
