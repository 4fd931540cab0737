"""Draws each step's episodes from a weighted mixture of real and simulated corpora and logs."""

from __future__ import annotations

from collections.abc import Mapping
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
from surf_hf.training.augmentation import vary_log
from surf_hf.training.corpora import Corpus, LoadedCorpus, LoadedLog, log_files, named_sources, open_corpora
from surf_hf.training.count.episodes import draw_count_episode, simulated_table, vary_table
from surf_hf.training.horizon.episodes import draw_horizon_episode
from surf_hf.training.next_event.episodes import draw_episode, draw_log_episode, draw_long_history_episode
from surf_hf.training.recipe import Recipe

KEPT_EPISODES = 12_000  # for reuse; each takes up to 0.7 MB
TRAINING, VALIDATION, REUSE = 0, 1, 2  # keep the streams of random numbers apart
MAX_LOG_EVENTS = {"log_events": 30_000, "horizon": 20_000, "count": 100_000}
ATTEMPTS = 200  # at a cut of a log that leaves something to predict


def data_files(recipe: Recipe, data_dir: Path) -> list[tuple[str, str]]:
    """Returns the name and the path, or the Hub id, of each file of the recipe's corpora and logs."""
    files = [(name, source) for name, sources, _ in named_sources(recipe.corpora, data_dir) for source in sources]
    return files + [(name, source) for name, (source, _) in log_files(recipe.logs, data_dir).items()]


def check_recipe(recipe: Recipe, config: SurFConfig, data_dir: Path, parts: int = 1) -> None:
    """Raises what can be known to stop a run without reading its data. A step is split into `parts` batches."""
    if recipe.episodes_per_step < parts:
        raise InputError(
            f"episodes_per_step is {recipe.episodes_per_step}, fewer than the {parts} processes × accumulation steps. "
            f"Use fewer, or --set episodes_per_step={parts}."
        )
    reads_logs = any(share for kind, share in recipe.episode_kinds.items() if kind != "sequences")
    if config.labels and (recipe.simulated_share or recipe.episodes.augmentation or reads_logs):
        raise InputError("A model with labels needs simulated_share: 0, episodes.augmentation: 0 and no logs.")
    if reads_logs and not config.format.reads_silences:
        raise InputError("A model of format 1 trains only on episodes of sequences.")
    names = list(dict(data_files(recipe, data_dir)))
    list(named_sources(recipe.validation, data_dir))
    if unknown := sorted(set(recipe.hold_out) - set(names)):
        raise InputError(f"Cannot hold out {unknown[0]!r}. The recipe's corpora are: {', '.join(names) or 'none'}.")


class Mixture:
    """One process's share of a recipe's data.

    An episode depends on the seed, the step and its place in the global batch. It depends on who draws it only where
    a large corpus or log is shared out among processes.
    """

    def __init__(self, recipe: Recipe, config: SurFConfig, data_dir: Path, rank: int = 0, world_size: int = 1) -> None:
        check_recipe(recipe, config, data_dir, world_size)
        self.recipe, self.config, self.rank, self.world_size = recipe, config, rank, world_size
        self._kept: dict[tuple[int, int], Arrays] = {}
        self.kinds = {kind: share for kind, share in recipe.episode_kinds.items() if share}
        self.corpora: list[Corpus] = []
        self.held_out: list[Corpus] = []
        self.logs: list[LoadedLog] = []
        self.held_out_logs: list[LoadedLog] = []
        self.log_sizes: dict[str, int] = {}  # of the whole of each log that is trained on
        self._open_corpora(data_dir)
        self._open_logs(data_dir)
        if (recipe.corpora and not self.corpora) or (recipe.logs and not self.logs):
            raise InputError("Every corpus is held out, so there is nothing to train on.")
        weights = np.array([corpus.weight * corpus.num_events**recipe.size_exponent for corpus in self.corpora])
        self.shares = weights / max(weights.sum(), 1e-300)

    def _open_corpora(self, data_dir: Path) -> None:
        recipe = self.recipe
        names = {name for name, _, _ in named_sources(recipe.corpora, data_dir)}
        validates_itself = not recipe.validation and names.isdisjoint(recipe.hold_out)
        for corpus in open_corpora(recipe.corpora, recipe, data_dir, self.rank, self.world_size):
            if corpus.name in recipe.hold_out:
                self.held_out.append(corpus)
                continue
            if isinstance(corpus, LoadedCorpus):
                corpus, end = corpus.split() if validates_itself else (corpus, None)
                self.held_out += [replace(end, name=f"the end of {end.name}")] if end else []
                corpus = corpus.share(self.rank, self.world_size, 2 * max(recipe.episodes.max_context, 1))
            self.corpora.append(corpus)
        self.held_out += open_corpora(recipe.validation, recipe, data_dir, 0, 1)

    def _open_logs(self, data_dir: Path) -> None:
        """One file at a time, so that no process ever holds the whole of more than one large log."""
        for name, (source, entry) in log_files(self.recipe.logs, data_dir).items():
            loaded = LoadedLog.read(name, source, entry)
            if name in self.recipe.hold_out:
                self.held_out_logs.append(loaded)
                continue
            self.log_sizes[name], log = len(loaded.log), loaded.log
            # An episode keeps a random choice of a large log's ids in any case.
            shares = np.bincount(log.owners % self.world_size, minlength=self.world_size)
            if self.world_size > 1 and not loaded.drivers and shares.min() >= max(MAX_LOG_EVENTS.values()):
                weight = entry.weight * (len(log) / shares[self.rank]) ** self.recipe.size_exponent
                own = log.take(log.owners % self.world_size == self.rank)
                loaded = replace(loaded, log=own, entry=replace(entry, weight=weight))
            self.logs.append(loaded)

    def simulated_validation(self) -> list[str]:
        """Returns the kinds of episode that train on real data, but have none to be validated on."""

        def has_data(kind: str, corpora: list[Corpus], logs: list[LoadedLog]) -> bool:
            return bool(corpora) if kind == "sequences" else any(log.weight(kind, 0) for log in logs)

        kinds = [kind for kind in self.kinds if has_data(kind, self.corpora, self.logs)]
        return [kind for kind in kinds if not has_data(kind, self.held_out, self.held_out_logs)]

    def batches(
        self, step: int, accumulation: int = 1, drawn: Mapping[tuple[int, int], Arrays] | None = None
    ) -> list[Arrays]:
        """Returns this process's share of a step in `accumulation` batches. `drawn` are a worker's `new_episodes`."""
        self._kept.update(drawn or {})
        return [batch_of([self._episode_at(step, number) for number in part]) for part in self._places(accumulation)]

    def new_episodes(self, step: int, accumulation: int) -> dict[tuple[int, int], Arrays]:
        """Returns the episodes that a step is the first to use. Workers draw these, and keep none."""
        drawn, uses = divmod(step, self.recipe.episode_reuse)
        numbers = [] if uses else np.concatenate(self._places(accumulation)).tolist()
        return {(drawn, number): self._training_episode(drawn, number) for number in numbers}

    def _places(self, accumulation: int) -> list[np.ndarray]:
        parts = np.array_split(np.arange(self.recipe.episodes_per_step), self.world_size * accumulation)
        return parts[self.rank * accumulation : (self.rank + 1) * accumulation]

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
        weights = np.array([log.weight(kind, recipe.size_exponent) for log in logs])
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
        log = chosen.log.dated(chosen.log.axis.is_datetime and chosen.entry.teaches_calendar)
        strength = self.recipe.episodes.augmentation
        drivers = chosen.drivers if self.config.format.has("drivers") else ()
        calendar = Calendar(log.axis.timezone, drivers=drivers, format=self.config.format)
        if log.counts is not None:
            return vary_table(log, calendar, rng, strength)
        log = vary_log(log if kind == "horizon" else replace(log, attributes={}), rng, MAX_LOG_EVENTS[kind], strength)
        return log, replace(calendar, timezone=log.axis.timezone)


def batch_of(episodes: list[Arrays]) -> Arrays:
    """The loss is weighed by `next_types`, so a batch with no next events counts its episodes there."""
    return {"next_types": np.zeros(len(episodes), np.int64)} | stack(episodes)
