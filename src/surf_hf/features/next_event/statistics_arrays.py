from surf_hf.features.next_event.context_statistics import *  # noqa: F403  # MOVED
