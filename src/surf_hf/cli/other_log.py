"""The flags that name a second log, such as a validation split, and reading it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from surf_hf.cli.log_source import read_source

if TYPE_CHECKING:
    from datasets import Dataset


def add_other_log(parser: argparse.ArgumentParser, name: str, purpose: str) -> None:
    parser.add_argument(f"--{name}", metavar="LOG", help=f"a log {purpose}")
    parser.add_argument(f"--{name}-split", metavar="NAME", help=f"a split of --{name}, or else of LOG")


def read_other_log(args: argparse.Namespace, source: str | None, split: str | None) -> Dataset | None:
    if source is None and split is None:
        return None
    return read_source(argparse.Namespace(**vars(args) | {"split": split}), source or args.source).to_dataset()
