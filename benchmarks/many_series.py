"""Times a forecast of many series with their totals, beside other tools: `python benchmarks/many_series.py [SERIES]`.

The table has a year of days, and the question is the next 14. Each run has a process of its own and two threads. The
slow peers are timed on a sample of the series, and scaled up.
"""

import argparse
import importlib.util
import json
import os
import resource
import subprocess
import sys
import time

STORES, DAYS, AHEAD, THREADS = 50, 365, 14, 2
PEERS = {"ets": ("statsforecast", 100), "lightgbm": ("lightgbm", 5000), "chronos": ("chronos", 200)}  # module, sample


def chain(size):
    """Returns the sales, and each series' own promotions up to the horizon. Most series are slow."""
    import numpy as np
    import pandas as pd

    rng, days = np.random.default_rng(0), pd.date_range("2024-07-01", periods=DAYS + AHEAD)
    keys = [range(STORES), range(max(size // STORES, 1)), days]
    rows = pd.MultiIndex.from_product(keys, names=["place", "item", "time"]).to_frame(index=False)
    rows["promotion"] = rng.random(len(rows)) < 0.1
    rates = rng.lognormal(0.5, 1.2, (len(rows) // len(days), 1)) * np.where(days.day_of_week > 4, 1.4, 1)
    sales = rows.assign(count=rng.poisson(rates.ravel() * np.where(rows.promotion, 2, 1)))
    return sales[sales.time < days[DAYS]].drop(columns="promotion"), rows, days[DAYS]


def measure(name, size):
    """Returns the seconds that one method takes for `size` series, and the peak memory of the process."""
    from fieldtest import groups

    timed = min(size, PEERS[name][1]) if name in PEERS else size
    sales, drivers, now = chain(timed)
    if name in PEERS:

        def ask():
            groups.PEERS[name](sales, now, groups.DAY, AHEAD, drivers.drop(columns="promotion"))

        if name == "chronos":
            groups.chronos_model()
    else:
        from surf_hf import SurFForEventForecasting

        model = SurFForEventForecasting.from_pretrained("surf-glq-loo")
        drivers = drivers if name == "surf with promotions" else None

        def ask():
            model.predict_counts(
                sales, count_column="count", by=groups.KEYS, totals=True, horizon=AHEAD, drivers=drivers
            )

    start = time.perf_counter()
    ask()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"seconds": round(seconds * size / timed, 1), "gigabytes": round(peak, 2), "timed series": timed}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("series", type=int, nargs="?", default=20_000)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.only:
        print(json.dumps(measure(arguments.only, arguments.series)))
        return
    peers = [name for name, (module, _) in PEERS.items() if importlib.util.find_spec(module) and not arguments.no_peers]
    threads = {f"{library}_NUM_THREADS": str(THREADS) for library in ("OMP", "OPENBLAS", "MKL")}
    for name in ("surf", "surf with promotions", *peers):
        command = [sys.executable, __file__, str(arguments.series), "--only", name]
        done = subprocess.run(command, env=os.environ | threads, stdout=subprocess.PIPE, text=True, check=True)
        print(f"{name}: {done.stdout.splitlines()[-1]}", flush=True)


if __name__ == "__main__":
    main()
