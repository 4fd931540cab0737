from surf_hf.forecasting.horizon.next_events import *  # noqa: F403  # MOVED
