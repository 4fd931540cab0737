"""Can the model be trusted on this log, and has anything unusual happened in it?"""

from pathlib import Path

from surf_hf import SurFForEventForecasting, backtest, find_anomalies

model = SurFForEventForecasting.from_pretrained("surf-glq-loo")
orders = model.prepare(Path(__file__).with_name("orders.csv"))

print(backtest(orders).verdict)
print(find_anomalies(orders)[["id", "kind", "start", "duration", "probability"]].to_string())
