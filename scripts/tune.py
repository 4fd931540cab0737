"""The paper's hyperparameter search with Optuna: TPE sampling and median pruning. Needs the 'tune' extra."""

from __future__ import annotations

import argparse
import json
import sys
from typing import TYPE_CHECKING, Any

from transformers import AutoModel

from surf_hf import SurFError, load_events
from surf_hf.errors import InputError, MissingExtraError
from surf_hf.evaluation.comparison import evaluate_model
from surf_hf.modeling.configuration_surf import SurFConfig

if TYPE_CHECKING:
    import optuna

OBJECTIVES = ("rmse", "joint_nll")
UNPRUNED_STEPS = 100


def tune(
    train: Any,
    validation: Any,
    *,
    head: str = "glq",
    trials: int = 20,
    seconds_per_trial: float = 60.0,
    objective: str = "rmse",
    storage: str | None = None,
    seed: int = 0,
) -> optuna.Study:
    """Train `trials` models from scratch. Pruning watches the validation loss; `storage` makes the study resumable."""
    try:
        import optuna
    except ImportError:
        raise MissingExtraError("The hyperparameter search", "tune") from None
    if objective not in OBJECTIVES:
        raise InputError(f"objective must be one of {', '.join(OBJECTIVES)}, not {objective!r}.")
    SurFConfig(head=head)

    def run(trial: optuna.Trial) -> float:
        size = trial.suggest_categorical("hidden_size", [32, 64, 128, 256, 512])
        settings: dict[str, Any] = {"num_hidden_layers": trial.suggest_int("num_hidden_layers", 2, 4)}
        if head == "glq":
            settings["quadrature_points"] = trial.suggest_categorical("quadrature_points", [4, 8, 12])
        elif head != "spline":
            settings["num_basis"] = trial.suggest_categorical("num_basis", [8, 12, 16])

        def report(step: int, metrics: dict[str, float]) -> None:
            trial.report(metrics["loss"], step)
            if trial.should_prune():
                raise optuna.TrialPruned

        config = SurFConfig(head=head, hidden_size=size, intermediate_size=2 * size, **settings)
        model = AutoModel.from_config(config).fit(
            train,
            validation,
            max_seconds=seconds_per_trial,
            seed=seed,
            networks="next_event",
            from_scratch=True,
            learning_rate=trial.suggest_float("learning_rate", 1e-5, 1e-3, log=True),
            batch_events=trial.suggest_categorical("batch_events", [1024, 2048, 4096]),
            on_validation=report,
        )
        measured = evaluate_model(model, validation, horizon=0, otd=False, resamples=0)
        return float(measured["results"]["model"]["next_event"][objective]["value"])

    study = optuna.create_study(
        study_name=f"surf-{head}-{objective}",
        storage=storage,
        load_if_exists=True,
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.MedianPruner(n_warmup_steps=UNPRUNED_STEPS),
    )
    study.optimize(run, n_trials=trials)
    return study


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

    source, other = options.pop("train"), options.pop("validation")
    train = load_events(source, split=None if other else "train")
    study = tune(train, load_events(other) if other else load_events(source, split="validation"), **options)
    print(json.dumps({options["objective"]: study.best_value, **study.best_params}, indent=2))


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
