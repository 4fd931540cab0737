"""Search hyperparameters with Optuna, as the paper does. Needs the 'tune' extra."""

import argparse
import json
import sys

from surf_hf.errors import SurFError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", help="a file, a Hub dataset id or a benchmark's name")
    parser.add_argument("validation", nargs="?", help="by default, the validation split of the same source")
    parser.add_argument("--head", default="glq", help="moe, csb, glq or spline")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seconds-per-trial", type=float, default=60)
    parser.add_argument("--objective", default="rmse", help="rmse, as in the paper, or joint_nll")
    parser.add_argument("--storage", help="an Optuna database such as sqlite:///study.db, to resume from")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())

    from surf_hf import load_events
    from surf_hf.training.tuning import tune

    source, other = options.pop("train"), options.pop("validation")
    train = load_events(source, split=None if other else "train")
    study = tune(train, load_events(other) if other else load_events(source, split="validation"), **options)
    print(json.dumps({options["objective"]: study.best_value, **study.best_params}, indent=2))


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
