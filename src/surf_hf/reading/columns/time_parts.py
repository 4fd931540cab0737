from surf_hf.reading.columns.samples import *  # noqa: F403  # MOVED
