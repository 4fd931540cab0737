"""Save two tiny checkpoints and their answers for the current format: python tests/compatibility/make_checkpoint.py

Run it once for each new format version. A released format's weights are never regenerated: if its test fails, users'
saved models have changed their answers too. `record_again.py` says when that may be right.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from answers import answers_of, calendar_answers_of, whole_log_answers_of

from surf_hf import SurFConfig, SurFForEventForecasting, SurFTokenizer, load_events
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.calendar_clock import CalendarClock
from surf_hf.features.next_event.context_statistics import ContextStatistics

LABELS = ["view", "cart", "buy"]
SIZES = {"hidden_size": 8, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
SIZES |= {"type_hidden_size": 8, "head_hidden_size": 8, "lookback": 8, "window": 24, "context_events": 4}
SIZES |= {"horizon_hidden_size": 4, "count_hidden_size": 4}


def sequence(rng, length, labels=LABELS, decimals=6):
    times = np.cumsum(rng.lognormal(size=length)).round(decimals)
    return {"time": times.tolist(), "mark": rng.choice(labels, length).tolist()}


def noisy_model(**settings):
    torch.manual_seed(0)
    model = SurFForEventForecasting(SurFConfig(**SIZES, **settings)).eval()
    # Layers that start at zero would hide a change in the features before them.
    with torch.no_grad():
        for weight in model.parameters():
            weight += 0.1 * torch.randn_like(weight)
    return model


def calendar_cases(logs):
    """Format 2's questions, and those about what came after it."""
    cases = json.loads((Path(__file__).parent / "format_2" / "expected_with_calendar.json").read_text())
    days = pd.date_range("2024-09-01", "2025-01-31")
    # On the log's busiest days, so that it has an effect, and on some that are still to come.
    busiest = pd.to_datetime(pd.Series(logs["shop"]["time"])).dt.normalize().value_counts().index[:25]
    promotion = days.isin(busiest) | (days >= "2025-01-16")
    drivers = {"date": days.strftime("%Y-%m-%d").tolist(), "promotion": promotion.astype(int).tolist()}
    return cases | {
        "drivers": {"log": "shop", "options": {"freq": "1d", "horizon": "9d", "drivers": drivers}},
        "the current month": {"log": "shop", "options": {"freq": "MS", "horizon": "60d", "include_current": True}},
    }


def main():
    folder = Path(__file__).parent / f"format_{FORMAT_VERSION}"
    if folder.exists():
        sys.exit(f"error: {folder} exists. A new format version adds a folder; old ones stay as they are.")
    rng, pretrained = np.random.default_rng(0), noisy_model()
    cases = json.loads((folder.parent / "format_1_pretrained" / "expected_on_dates.json").read_text())
    logs = json.loads((folder.parent / "calendar_logs.json").read_text())
    model = noisy_model(labels=LABELS, has_memory=True, time_unit="s")
    streams = SurFTokenizer(LABELS).streams(load_events(pd.DataFrame(cases["office hours"]["log"])))
    clock = CalendarClock.fit(streams.event_dates, Calendar())
    model.memory = ContextStatistics.combined(None, streams, len(LABELS), clock)
    for saved, place in ((model, folder), (pretrained, folder.with_name(f"{folder.name}_pretrained"))):
        saved.save_pretrained(place)
        answers = {
            name: case | {"answers": whole_log_answers_of(saved, case["log"], case["options"])}
            for name, case in cases.items()
        }
        (place / "expected_on_dates.json").write_text(json.dumps(answers) + "\n")
        answers = {
            name: case | {"answers": calendar_answers_of(saved, logs[case["log"]], case["options"])}
            for name, case in calendar_cases(logs).items()
        }
        (place / "expected_with_calendar.json").write_text(json.dumps(answers) + "\n")

    questions = {
        "memory alone": (sequence(rng, 10), None),
        "context and a new label": (sequence(rng, 10), [sequence(rng, 12, [*LABELS, "refund"])]),
        "ties in a history longer than the window": (sequence(rng, 40, decimals=0), None),
    }
    expected = {
        name: {"history": history, "context": context, "answers": answers_of(model, history, context)}
        for name, (history, context) in questions.items()
    }
    (folder / "expected.json").write_text(json.dumps(expected, allow_nan=False) + "\n")
    print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
