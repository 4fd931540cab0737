"""The questions that every saved format must keep answering alike. None involves a random draw."""

import numpy as np
import pandas as pd

from surf_hf import load_events

SCORE_COLUMNS = ("time_nll", "mark_nll", "residual", "expected_gap")


def answers_of(model, history, context):
    event = model.next_event(history["time"], history["mark"], context=context)
    scores = model.score([history], context=context)[0]
    answers = {
        "quantiles": event.quantile([0.05, 0.25, 0.5, 0.75, 0.95]),
        "log_prob": event.log_prob([0.25, 1.0, 4.0]),
        **{f"mark_probs.{label}": probability for label, probability in event.mark_probs.items()},
        **{f"score.{column}": scores[column] for column in SCORE_COLUMNS},
    }
    return {name: np.asarray(values, np.float64).tolist() for name, values in answers.items()}


def table_answers_of(model, log, options):
    """Of a log with dates, given as a dict of columns."""
    frame = pd.DataFrame(log)
    table = model.predict_df(frame, horizon="3d", num_samples=2, seed=0, **options)
    scores = model.score(load_events(frame, **options))
    answers = {
        **{name: table[name].dt.total_seconds() for name in ("wait_q10", "wait_q50", "wait_q90")},
        **{name: table[name] for name in ("active_probability", "event_probability", "next_type_probability")},
        **{f"score.{column}": np.concatenate(scores[column]) for column in SCORE_COLUMNS},
    }
    return {name: np.asarray(values, np.float64).tolist() for name, values in answers.items()}


def whole_log_answers_of(model, log, options):
    """What a checkpoint answers from format 2 on."""
    frame = pd.DataFrame(log)
    by_id, by_period = (
        model.predict_df(frame, horizon="9d", remaining=True, **options),
        model.predict_counts(frame, **options),
    )
    answers = {
        **by_id.filter(regex="mean|value_q"),
        "remaining_q50": by_id.remaining_q50.dt.total_seconds(),
        **{f"periods.{name}": by_period[name] for name in ("count_mean", "count_q90", "value_mean")},
    }
    found = {name: np.asarray(values, np.float64).tolist() for name, values in answers.items()}
    return table_answers_of(model, log, options) | found


def calendar_answers_of(model, log, options):
    """Counts by period, and by id where the options allow, with `by`, `holidays`, `closed` or a table of counts."""
    frame = pd.DataFrame(log)
    if "drivers" in options:
        options = options | {"drivers": pd.DataFrame(options["drivers"])}
    answers = {
        f"periods.{name}": c for name, c in model.predict_counts(frame, **options).select_dtypes("number").items()
    }
    if not options.keys() & {"by", "count_column", "include_current"}:
        by_id = model.predict_df(frame, **{name: value for name, value in options.items() if name != "freq"})
        answers |= {**by_id.filter(regex="mean|probability"), "wait_q50": by_id.wait_q50.dt.total_seconds()}
    return {name: np.asarray(values, np.float64).tolist() for name, values in answers.items()}
