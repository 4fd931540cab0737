"""The next event's distribution and some sampled futures, from plain lists."""

import numpy as np

from surf_hf import SurFForEventForecasting

hours = [0.0, 0.4, 8.1, 8.6, 16.0, 16.3, 24.2, 24.7, 32.1, 32.5, 40.0]
states = ["start", "stop"] * 5 + ["start"]
model = SurFForEventForecasting.from_pretrained("surf-glq-loo")

event = model.next_event(hours, states)
print(f"Median wait {event.median:.2f} h; within an hour {event.cdf(1.0):.0%}; types {event.mark_probs}")

futures = model.forecast(hours, states, horizon=24, num_events=50, seed=0)
print("Starts in the next 24 h (10%, 50%, 90%):", np.quantile(futures.counts(mark="start"), [0.1, 0.5, 0.9]))
