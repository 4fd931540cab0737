from surf_hf.modeling.next_event.curves import *  # noqa: F403  # MOVED
