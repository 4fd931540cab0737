from surf_hf.serialization.folder import *  # noqa: F403  # MOVED
