from surf_hf.simulation.corpora import *  # noqa: F403  # MOVED
