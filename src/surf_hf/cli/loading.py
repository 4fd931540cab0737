"""From flags to a model."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from surf_hf.checkpoints import resolve_checkpoint

if TYPE_CHECKING:
    from surf_hf.model import SurFForEventForecasting


def load_model(args: argparse.Namespace) -> SurFForEventForecasting:
    resolve_checkpoint(args.model)
    from transformers.utils import logging

    from surf_hf.model import SurFForEventForecasting

    logging.disable_progress_bar()
    return SurFForEventForecasting.from_pretrained(args.model)
