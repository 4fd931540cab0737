from surf_hf.reading.columns.time_columns import *  # noqa: F403  # MOVED
