from surf_hf.modeling.next_event.encoder import *  # noqa: F403  # MOVED
