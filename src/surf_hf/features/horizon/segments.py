from surf_hf.features.horizon.layout import *  # noqa: F403  # MOVED
