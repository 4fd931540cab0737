from surf_hf.modeling.count.network import *  # noqa: F403  # MOVED
