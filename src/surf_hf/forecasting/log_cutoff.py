from surf_hf.forecasting.histories import Histories as LogCutoff  # noqa: F401  # MOVED
from surf_hf.forecasting.quantile_columns import check_whole_numbers  # noqa: F401
