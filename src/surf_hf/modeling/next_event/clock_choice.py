from surf_hf.modeling.next_event.waits import *  # noqa: F403  # MOVED
