from surf_hf.features.next_event.bins import *  # noqa: F403  # MOVED
