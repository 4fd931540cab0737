from surf_hf.training.fit_job import *  # noqa: F403  # MOVED
