"""When will each customer order next, and how often in the next two weeks?"""

from pathlib import Path

import pandas as pd

from surf_hf import SurFForEventForecasting

orders = pd.read_csv(Path(__file__).with_name("orders.csv"))
model = SurFForEventForecasting.from_pretrained("surf-glq-loo")

answers = model.predict_df(orders, id_column="customer", horizon="14d")
print(answers[["id", "active_probability", "next_time_q50", "next_type", "count_q10", "count_q90"]].to_string())
