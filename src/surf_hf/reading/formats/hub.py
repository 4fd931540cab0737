from surf_hf.reading.formats.sources import *  # noqa: F403  # MOVED
