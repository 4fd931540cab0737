"""From flags to a model."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from surf_hf.checkpoints import resolve_checkpoint
from surf_hf.training.launching import launched_processes

if TYPE_CHECKING:
    from surf_hf.model import SurFForEventForecasting


def load_model(args: argparse.Namespace) -> SurFForEventForecasting:
    resolve_checkpoint(args.model)
    from transformers.utils import logging

    from surf_hf.devices import AUTO, choose_device
    from surf_hf.model import SurFForEventForecasting

    device = choose_device(args.device or (AUTO if launched_processes()[1] > 1 else "cpu"))
    logging.disable_progress_bar()
    return SurFForEventForecasting.from_pretrained(args.model).to(device)
