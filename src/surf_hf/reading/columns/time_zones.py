from surf_hf.reading.columns.time_values import *  # noqa: F403  # MOVED
