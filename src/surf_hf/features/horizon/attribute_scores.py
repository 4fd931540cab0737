from surf_hf.features.horizon.attributes import binnings_of, latest_values  # noqa: F401  # MOVED


def attribute_levels(log):
    return [levels for _, levels in binnings_of(log)]
