"""Draws each step's episodes from a weighted mixture of real and simulated corpora and logs."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from surf_hf.clock.calendar import Calendar
from surf_hf.errors import InputError
from surf_hf.features.batches import Arrays, stack
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.sequences.timeline import Timeline
from surf_hf.simulation import simulate_corpus
from surf_hf.simulation.logs import simulate_log
from surf_hf.training.corpora import Corpus, open_corpora
from surf_hf.training.count.episodes import draw_count_episode, simulated_table, vary_table
from surf_hf.training.horizon.episodes import draw_horizon_episode
from surf_hf.training.log_augmentation import vary_log
from surf_hf.training.logs import LoadedLog, open_logs
from surf_hf.training.next_event.episodes import draw_episode, draw_log_episode, draw_long_history_episode
from surf_hf.training.recipe import Recipe

KEPT_EPISODES = 12_000  # for reuse; each takes up to 0.7 MB
TRAINING, VALIDATION, REUSE = 0, 1, 2  # keep the streams of random numbers apart
MAX_LOG_EVENTS = {"log_events": 30_000, "horizon": 20_000, "count": 100_000}
ATTEMPTS = 200  # at a cut of a log that leaves something to predict


class Mixture:
    """An episode depends on the seed, the step and its place in the global batch, not on who draws it."""

    def __init__(self, recipe: Recipe, config: SurFConfig, data_dir: Path, rank: int = 0, world_size: int = 1) -> None:
        self.recipe, self.config, self.rank, self.world_size = recipe, config, rank, world_size
        self._kept: dict[tuple[int, int], Arrays] = {}
        self.kinds = {kind: share for kind, share in recipe.episode_kinds.items() if share}
        reads_logs = bool(set(self.kinds) - {"sequences"})
        if config.labels and (recipe.simulated_share or recipe.episodes.augmentation or reads_logs):
            raise InputError("A model with labels needs simulated_share: 0, episodes.augmentation: 0 and no logs.")
        if reads_logs and not config.format.reads_silences:
            raise InputError("A model of format 1 trains only on episodes of sequences.")
        corpora = open_corpora(recipe.corpora, recipe, data_dir, rank, world_size)
        logs = open_logs(recipe.logs, data_dir)
        names = [corpus.name for corpus in corpora] + [log.name for log in logs]
        if unknown := sorted(set(recipe.hold_out) - set(names)):
            raise InputError(f"Cannot hold out {unknown[0]!r}. The recipe's corpora are: {', '.join(names) or 'none'}.")
        self.corpora = [corpus for corpus in corpora if corpus.name not in recipe.hold_out]
        self.logs = [log for log in logs if log.name not in recipe.hold_out]
        if (corpora and not self.corpora) or (logs and not self.logs):
            raise InputError("Every corpus is held out, so there is nothing to train on.")
        self.held_out = [corpus for corpus in corpora if corpus.name in recipe.hold_out]
        self.held_out += open_corpora(recipe.validation, recipe, data_dir, 0, 1)
        self.held_out_logs = [log for log in logs if log.name in recipe.hold_out]
        weights = np.array([corpus.weight * corpus.num_events**recipe.size_exponent for corpus in self.corpora])
        self.shares = weights / max(weights.sum(), 1e-300)

    def batches(self, step: int, accumulation: int = 1) -> list[Arrays]:
        """This process's share of the step's episodes, in `accumulation` batches."""
        total, parts = self.recipe.episodes_per_step, self.world_size * accumulation
        if total < parts:
            raise InputError(f"episodes_per_step is {total}, fewer than the {parts} processes × accumulation steps.")
        mine = np.array_split(np.arange(total), parts)[self.rank * accumulation : (self.rank + 1) * accumulation]
        return [batch_of([self._episode_at(step, number) for number in numbers]) for numbers in mine]

    def validation_batches(self) -> list[Arrays]:
        episodes, total = [], self.recipe.validation_episodes
        for number in range(total):
            rng, kind = np.random.default_rng([VALIDATION, number]), self._kind(number, total)
            if kind == "sequences":
                corpus = self.held_out[number % len(self.held_out)] if self.held_out else None
                episodes.append(self._sequence_episode(corpus, 0, rng))
            else:
                episodes.append(self._log_episode(kind, self.held_out_logs, rng))
        return [batch_of(episodes[first : first + 8]) for first in range(0, len(episodes), 8)]

    def _kind(self, number: int, total: int) -> str:
        """Every step has the same number of each kind."""
        shares = np.cumsum(list(self.kinds.values()))
        return list(self.kinds)[np.searchsorted(shares, (number + 0.5) / total * shares[-1])]

    def _episode_at(self, step: int, number: int) -> Arrays:
        """With reuse, a share of the steps draw new episodes, and the others meet any of the latest again."""
        reuse = self.recipe.episode_reuse
        if reuse == 1:
            return self._training_episode(step, number)
        latest, rng = step // reuse, np.random.default_rng([REUSE, self.recipe.training.seed, step, number])
        kept = max(KEPT_EPISODES // self.recipe.episodes_per_step, 1)
        drawn = latest - (step % reuse > 0) * int(rng.integers(min(latest + 1, kept)))
        self._kept.pop((latest - kept, number), None)
        if (drawn, number) not in self._kept:
            self._kept[drawn, number] = self._training_episode(drawn, number)
        return self._kept[drawn, number]

    def _training_episode(self, step: int, number: int) -> Arrays:
        recipe, kind = self.recipe, self._kind(number, self.recipe.episodes_per_step)
        rng = np.random.default_rng([TRAINING, recipe.training.seed, step, number])
        if kind != "sequences":
            return self._log_episode(kind, self.logs if rng.random() >= recipe.simulated_log_share else [], rng)
        is_real = rng.random() >= recipe.simulated_share
        corpus = self.corpora[rng.choice(len(self.corpora), p=self.shares)] if is_real else None
        return self._sequence_episode(corpus, step, rng)

    def _sequence_episode(self, corpus: Corpus | None, step: int, rng: Generator) -> Arrays:
        settings, spec = self.recipe.episodes, self.config.input_spec
        if corpus is not None:
            return draw_episode(lambda _: corpus.at(step), settings, spec, rng, len(self.config.labels or ()))
        if settings.long_history_share and rng.random() < settings.long_history_share:
            return stack([draw_long_history_episode(settings, spec, rng) for _ in range(settings.rows)])
        simulate = partial(simulate_corpus, seed=rng, family=self.recipe.family_weights)
        return draw_episode(simulate, replace(settings, augmentation=0.0), spec, rng)

    def _log_episode(self, kind: str, logs: list[LoadedLog], rng: Generator) -> Arrays:
        """From one of these logs, or from a simulated one if none of them teaches this kind."""
        recipe = self.recipe
        weights = np.array([_weight(log, kind, recipe.size_exponent) for log in logs])
        for _ in range(ATTEMPTS):
            calendar, teaches_endings = Calendar(format=self.config.format), True
            if weights.any():
                chosen = logs[rng.choice(len(logs), p=weights / weights.sum())]
                (log, calendar), teaches_endings = self._varied(chosen, kind, rng), chosen.entry.teaches_endings
            elif kind == "count" and rng.random() < recipe.simulated_table_share:
                log, calendar = simulated_table(calendar, rng)
            else:
                log = Timeline.from_frame(simulate_log(rng, recipe.log_family_weights)).renumbered()
            if kind == "log_events":
                spec = self.config.input_spec
                episode = draw_log_episode(log, recipe.episodes, spec, rng, teaches_endings=teaches_endings)
            else:
                episode = (draw_horizon_episode if kind == "horizon" else draw_count_episode)(log, calendar, rng)
            if episode is not None:
                return episode
        raise InputError(f"The recipe's logs are too short or too sparse for episodes of the kind {kind!r}.")

    def _varied(self, chosen: LoadedLog, kind: str, rng: Generator) -> tuple[Timeline, Calendar]:
        log, strength = (
            chosen.log.dated(chosen.log.axis.is_datetime and chosen.entry.teaches_calendar),
            self.recipe.episodes.augmentation,
        )
        drivers = chosen.drivers if self.config.format.has("drivers") else ()
        calendar = Calendar(log.axis.timezone, drivers=drivers, format=self.config.format)
        if log.counts is not None:
            return vary_table(log, calendar, rng, strength)
        log = vary_log(log if kind == "horizon" else replace(log, attributes={}), rng, MAX_LOG_EVENTS[kind], strength)
        return log, replace(calendar, timezone=log.axis.timezone)


def _weight(loaded: LoadedLog, kind: str, size_exponent: float) -> float:
    entry = loaded.entry
    teaches = {"horizon": entry.teaches_endings, "count": entry.teaches_counts}.get(kind, True)
    teaches &= kind == "count" or loaded.log.counts is None
    return teaches * entry.weight * len(loaded.log) ** size_exponent


def batch_of(episodes: list[Arrays]) -> Arrays:
    """The loss is weighed by `next_types`, so a batch with no next events counts its episodes there."""
    return {"next_types": np.zeros(len(episodes), np.int64)} | stack(episodes)
