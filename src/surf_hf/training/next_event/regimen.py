"""The two ways in which `fit` trains the next-event network."""

from __future__ import annotations

from dataclasses import dataclass, replace

from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.training.fit_options import FitOptions

RESTART_STEPS = 200


@dataclass(frozen=True)
class Regimen:
    schedule: str
    learning_rate: float
    dropout: float
    average_decay: float
    label_pace: float = 1.0


CYCLES = Regimen("cosine_restarts", learning_rate=1e-3, dropout=0.1, average_decay=0.98)
FROM_SCRATCH = replace(CYCLES, learning_rate=3e-3)
# The labels' vectors start at zero, and at the pace of the pretrained weights they are still small when those overfit.
AVERAGED = Regimen("constant", learning_rate=2e-3, dropout=0.25, average_decay=0.996, label_pace=10.0)


def choose_regimen(base: SurFCheckpointModel, options: FitOptions, type_head: str) -> tuple[Regimen, FitOptions]:
    """And the options with the length of its cycles, if it has any."""
    is_trained = base.training_record is not None and not options.from_scratch
    if is_trained and options.restart_steps is None and type_head == "label_free" and base.config.format.fits_averaged:
        return AVERAGED, options
    steps = RESTART_STEPS if options.restart_steps is None else options.restart_steps
    return CYCLES if is_trained else FROM_SCRATCH, replace(options, restart_steps=steps)
