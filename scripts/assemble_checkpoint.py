"""Join separately trained networks into one checkpoint of the current format, whose record lists every run behind them.

A recipe with `stages` needs no such step.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from surf_hf import SurFConfig, SurFError, SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.training.transfer import LOG_NETWORKS, copy_log_networks, random_networks_of, start_from

Record = dict[str, Any] | None


def after(earlier: Record, record: Record) -> Record:
    """Returns the runs of `record` that `earlier` does not have, following those of `earlier`."""
    shared = earlier
    while shared is not None and shared != record:
        shared = shared["started_from"]
    return earlier if shared == record else record | {"started_from": after(earlier, record["started_from"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("next_event", type=Path, help="the run that trained the next-event network")
    parser.add_argument("--horizon-network", type=Path, help="the run that trained that network, if it is another")
    parser.add_argument("--count-network", type=Path, help="the same")
    parser.add_argument("--output-dir", type=Path, required=True)
    arguments = parser.parse_args()

    first = SurFForEventForecasting.from_pretrained(arguments.next_event)
    model = SurFForEventForecasting(SurFConfig.from_dict(first.config.to_dict() | {"format_version": FORMAT_VERSION}))
    record, random = first.training_record, start_from(first, model)
    for network in LOG_NETWORKS:
        if (folder := getattr(arguments, f"{network}_network")) is not None:
            source = SurFForEventForecasting.from_pretrained(folder)
            if not copy_log_networks(source, model, [network]):
                raise SurFError(f"The {network} network of {folder} does not fit {arguments.next_event}.")
            record = after(record, source.training_record)
            random = (random - {network}) | (random_networks_of(source) & {network})
    model.training_record = record and record | {"random_networks": sorted(random)}
    model.save_pretrained(arguments.output_dir)


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
