from surf_hf.features.horizon.population import Population as HorizonInputs  # noqa: F401  # MOVED
