from surf_hf.forecasting.next_event.scoring import *  # noqa: F403  # MOVED
