from surf_hf.features.horizon.scaled import ScaledHistories as ScaledLog  # noqa: F401  # MOVED
