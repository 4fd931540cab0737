"""Will each known id have any event in the next sixth of the log's span? The loss is the root of the Brier score."""

from functools import partial

import numpy as np
import pandas as pd

from .customers import answers, boosted_means, customer_table, fit_pareto_nbd
from .scoring import DAY, mean_errors


def pareto_nbd_chances(past, now, horizon, ids):
    """The chance of being alive, times that of an event at the pace which gives the model's expected count."""
    table = customer_table(past, now)
    model, summary = fit_pareto_nbd(table)
    alive = pd.Series(np.asarray(model.conditional_probability_alive(*summary)), table.index).clip(1e-9)
    counts = model.conditional_expected_number_of_purchases_up_to_time(horizon / DAY / 7, *summary)
    shape = model.params_["r"] + summary[0]
    return (alive * (1 - (1 + counts / alive / shape) ** -shape)).fillna(0.5).loc[ids].to_numpy()


def method_of(surf):
    return lambda *question: surf.within(*question).event_probability.to_numpy()


def losses(log, methods):
    truth, found = answers(log, methods)
    yield "chance", mean_errors(found, truth[:, 0] > 0)


PEERS = {"pareto_nbd": pareto_nbd_chances, "lightgbm": partial(boosted_means, objective="binary")}
