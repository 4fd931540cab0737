"""The questions that every saved format must keep answering alike. None involves a random draw."""

import numpy as np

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
