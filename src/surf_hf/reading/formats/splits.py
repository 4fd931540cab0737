"""Picks one split of a source that has several."""

from __future__ import annotations

from surf_hf.errors import InputError
from surf_hf.reading.options import Options
from surf_hf.reading.report import Reading, listed

_VALIDATION = ("validation", "dev", "valid", "val")
SPLIT_NAMES = ("train", *_VALIDATION, "test")


def choose_split(available: list[str], options: Options, reading: Reading) -> str:
    wanted = None if options.split is None else str(options.split)
    if wanted is None and len(available) > 1:
        if "train" not in available:
            raise InputError(f"{reading.source} has the splits {listed(available)}. Choose one with split.")
        reading.warnings.append(f"Of the splits {listed(available)}, only 'train' is read. Choose one with split.")
        wanted = "train"
    spellings = available if wanted is None else [wanted, *(_VALIDATION if wanted in _VALIDATION else ())]
    for name in spellings:
        if name in available:
            reading.split = name
            return name
    raise InputError(f"split={wanted!r} is not in {reading.source}, which has {listed(available) or 'none'}.")
