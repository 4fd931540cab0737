"""Draws each step's episodes from a weighted mixture of real and simulated corpora."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from surf_hf.errors import InputError
from surf_hf.features.packing import Arrays, stack
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.simulation import simulate_corpus
from surf_hf.training.corpora import Corpus, open_corpora
from surf_hf.training.episodes import draw_episode
from surf_hf.training.recipe import Recipe

TRAINING, VALIDATION = 0, 1  # keep the two streams of random numbers apart


class Mixture:
    """An episode depends on the seed, the step and its place in the global batch, not on who draws it."""

    def __init__(self, recipe: Recipe, config: SurFConfig, data_dir: Path, rank: int = 0, world_size: int = 1) -> None:
        self.recipe, self.config, self.rank, self.world_size = recipe, config, rank, world_size
        if config.labels and (recipe.simulated_share or recipe.episodes.augmentation):
            raise InputError("A model with labels needs simulated_share: 0 and episodes.augmentation: 0.")
        corpora = open_corpora(recipe.corpora, recipe, data_dir, rank, world_size)
        names = [corpus.name for corpus in corpora]
        if unknown := sorted(set(recipe.hold_out) - set(names)):
            raise InputError(f"Cannot hold out {unknown[0]!r}. The recipe's corpora are: {', '.join(names) or 'none'}.")
        self.corpora = [corpus for corpus in corpora if corpus.name not in recipe.hold_out]
        if corpora and not self.corpora:
            raise InputError("Every corpus is held out, so there is nothing to train on.")
        self.held_out = [corpus for corpus in corpora if corpus.name in recipe.hold_out]
        self.held_out += open_corpora(recipe.validation, recipe, data_dir, 0, 1)
        weights = np.array([corpus.weight * corpus.num_events**recipe.size_exponent for corpus in self.corpora])
        self.shares = weights / max(weights.sum(), 1e-300)

    def batches(self, step: int, accumulation: int = 1) -> list[Arrays]:
        """This process's share of the step's episodes, in `accumulation` batches."""
        total, parts = self.recipe.episodes_per_step, self.world_size * accumulation
        if total < parts:
            raise InputError(f"episodes_per_step is {total}, fewer than the {parts} processes × accumulation steps.")
        mine = np.array_split(np.arange(total), parts)[self.rank * accumulation : (self.rank + 1) * accumulation]
        return [stack([self._training_episode(step, number) for number in numbers]) for numbers in mine]

    def validation_batches(self) -> list[Arrays]:
        episodes = []
        for number in range(self.recipe.validation_episodes):
            corpus = self.held_out[number % len(self.held_out)] if self.held_out else None
            episodes.append(self._episode(corpus, 0, np.random.default_rng([VALIDATION, number])))
        return [stack(episodes[first : first + 8]) for first in range(0, len(episodes), 8)]

    def _training_episode(self, step: int, number: int) -> Arrays:
        rng = np.random.default_rng([TRAINING, self.recipe.training.seed, step, number])
        is_real = rng.random() >= self.recipe.simulated_share
        return self._episode(self.corpora[rng.choice(len(self.corpora), p=self.shares)] if is_real else None, step, rng)

    def _episode(self, corpus: Corpus | None, step: int, rng: np.random.Generator) -> Arrays:
        settings, spec = self.recipe.episodes, self.config.input_spec
        if corpus is None:
            simulate = partial(simulate_corpus, seed=rng, family=self.recipe.family_weights)
            return draw_episode(simulate, replace(settings, augmentation=0.0), spec, rng)
        return draw_episode(lambda _: corpus.at(step), settings, spec, rng, len(self.config.labels or ()))
