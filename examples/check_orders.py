"""Can the model be trusted on this log, and has anything unusual happened in it?"""

from pathlib import Path

from surf_hf import SurFForEventForecasting, backtest, find_anomalies

orders = Path(__file__).with_name("orders.csv")
model = SurFForEventForecasting.from_pretrained("surf-glq-loo")

print(backtest(model, orders).verdict)
print(find_anomalies(model, orders)[["id", "kind", "start", "duration", "probability"]].to_string())
