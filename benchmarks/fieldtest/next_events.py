"""How likely were the time and type of each id's events in the last fifth of the log? The loss is the perplexity."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from surf_hf import load_events
from surf_hf.evaluation.baselines import RenewalMarkov
from surf_hf.sequences.labelled import as_sequences, vocabulary_of
from surf_hf.sequences.streams import Streams

from .scoring import DAY, HOUR

SHORTEST_GAP = 1e-6  # seconds: the precision of the times


class SemiMarkov(RenewalMarkov):
    """The last type and the last gap choose the mixture's component, which with the last type chooses the next type."""

    PRIOR_EVENTS = 5.0  # the weight of the pooled shares in each situation's own

    def __init__(self, train, num_types):
        super().__init__(train, num_types)
        last_types, last_components, types, densities = self._situations(train)
        memberships, size = special.softmax(densities, axis=1), len(self.weights)
        by_situation, by_outcome = np.zeros((num_types, size + 1, size)), np.zeros((num_types, num_types, size))
        np.add.at(by_situation, (last_types, last_components), memberships)
        np.add.at(by_outcome, (last_types, types), memberships)
        by_last_type = self._shares(by_situation.sum(1), self.weights, axis=1)
        self.component_chances = self._shares(by_situation, by_last_type[:, None], axis=2)
        self.type_chances = self._shares(by_outcome, self.transitions[..., None], axis=1)

    def _shares(self, counts, pooled, axis):
        return (counts + self.PRIOR_EVENTS * pooled) / (counts.sum(axis, keepdims=True) + self.PRIOR_EVENTS)

    def _situations(self, streams):
        """For each event after an id's first: the last type, the last gap's component, its type, and its densities."""
        later = np.flatnonzero(streams.positions > 0)
        densities = self._component_densities(np.log(streams.gaps[later]))
        components = np.full(streams.num_tokens, len(self.weights))  # a first event has no gap
        components[later] = densities.argmax(1)
        return streams.types[later - 1], components[later - 1], streams.types[later], densities

    def score(self, streams):
        last_types, last_components, types, densities = self._situations(streams)
        timed = densities + np.log(self.component_chances[last_types, last_components] / self.weights)
        time = special.logsumexp(timed, axis=1)
        joint = special.logsumexp(timed, b=self.type_chances[last_types, types], axis=1)
        return {"time_nll": np.log(streams.gaps[streams.positions > 0]) - time, "mark_nll": time - joint}


def fitted(kind, context, test):
    """The NLL of each event of `test` after its id's first, under a model of that kind fitted to the context."""
    both = [as_sequences(load_events(frame, id_column="id")) for frame in (context, test)]
    labels = vocabulary_of(*(sequences.labels for sequences in both))
    streams = [Streams.of(sequences, labels) for sequences in both]
    known, tested = (replace(part, gaps=np.maximum(part.gaps, SHORTEST_GAP)) for part in streams)
    scores = kind(known, len(labels)).score(tested)
    return scores["time_nll"] + scores["mark_nll"]


def method_of(surf):
    def ask(context, test):
        scores = surf.model.score(load_events(test, id_column="id"), context=load_events(context, id_column="id"))
        return np.concatenate([np.add(*row) for row in zip(scores["time_nll"], scores["mark_nll"], strict=True)])

    return ask


def losses(log, methods):
    """Times are first spread over the clock's tick, so that densities compare whatever a model does with ties."""
    now, rng = log.time.quantile(0.8).floor("D"), np.random.default_rng(0)
    ticks = (DAY, HOUR, pd.Timedelta("1min"))
    tick = next((tick for tick in ticks if (log.time.dt.floor(tick) == log.time).mean() > 0.95), pd.Timedelta("1s"))
    log = log.assign(time=(log.time + tick * rng.random(len(log))).dt.floor("us")).sort_values("time")
    ids, test = log.id[log.time >= now].drop_duplicates().sample(frac=1, random_state=0), []
    for _, events in log[log.id.isin(ids[:600])].groupby("id"):
        earlier = (events.time < now).sum()
        test += [events.iloc[max(earlier - 100, 0) : earlier + max(3000 // len(ids), 20)]] if len(events) > 1 else []
    scored = np.concatenate([events.time.iloc[1:] >= now for events in test])
    context = log[log.time < now].tail(50_000)
    yield (
        "joint",
        {name: {"loss": float(np.exp(ask(context, pd.concat(test))[scored].mean()))} for name, ask in methods.items()},
    )


PEERS = {"renewal": partial(fitted, RenewalMarkov), "semi_markov": partial(fitted, SemiMarkov)}
