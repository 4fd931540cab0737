"""Join three separately trained networks into one checkpoint, whose record lists every run behind them.

A recipe with `stages` needs no such step.
"""

import argparse
import copy
import sys
from pathlib import Path
from typing import Any

from surf_hf import SurFError, SurFForEventForecasting
from surf_hf.training.transfer import LOG_NETWORKS, copy_log_networks, random_networks_of


def after(earlier: dict[str, Any] | None, record: dict[str, Any] | None) -> dict[str, Any] | None:
    """The runs of `record`, following those of `earlier`."""
    return earlier if record is None else copy.copy(record) | {"started_from": after(earlier, record["started_from"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("next_event", type=Path, help="the run that trained the next-event network")
    parser.add_argument("--horizon-network", type=Path, required=True, help="the run that trained that network")
    parser.add_argument("--count-network", type=Path, required=True, help="the same")
    parser.add_argument("--output-dir", type=Path, required=True)
    arguments = parser.parse_args()

    model = SurFForEventForecasting.from_pretrained(arguments.next_event)
    record, random = model.training_record, random_networks_of(model) & {"next_event"}
    for name, network in LOG_NETWORKS.items():
        source = SurFForEventForecasting.from_pretrained(getattr(arguments, name))
        if not copy_log_networks(source, model, [name]):
            raise SurFError(f"The {name} of {getattr(arguments, name)} does not fit {arguments.next_event}.")
        record = after(record, source.training_record)
        random |= random_networks_of(source) & {network}
    model.training_record = record and record | {"random_networks": sorted(random)}
    model.save_pretrained(arguments.output_dir)


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
