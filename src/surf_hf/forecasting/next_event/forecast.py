from surf_hf.forecasting.next_event.next_event import *  # noqa: F403  # MOVED
