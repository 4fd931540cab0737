from surf_hf.serialization.cards.history import *  # noqa: F403  # MOVED
