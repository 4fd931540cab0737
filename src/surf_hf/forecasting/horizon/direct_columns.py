# MOVED: use LogForecast.
from surf_hf.forecasting.horizon.next_events import next_events
from surf_hf.forecasting.horizon.table import horizon_columns


def direct_columns(horizons, *, levels, horizon=None, remaining=False):
    answers = next_events(horizons.histories, horizon=horizon) if horizon and horizons.needs_waits else None
    return horizon_columns(horizons, levels, horizon, {}, remaining, answers, False)
