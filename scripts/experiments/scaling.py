"""Loss against size at equal compute, and a recipe with no real data beside one with it, at equal steps.

--data-dir holds pretrain/. Each run is scored on the corpora that base.yaml holds out, by its loss per event.
"""

from argparse import Namespace
from itertools import product

import numpy as np
from common import ROOT, Experiment

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.training.pretraining import pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.transfer import network_of

RECIPES = ROOT / "scripts" / "recipes"
STEPS = 500  # at the shipped size; the others take as many as give the same parameters × steps
SIZES = {"narrow": (48, 2), "middle": (80, 3), "shipped": (128, 3)}  # width and layers


def parameters(settings: dict[str, int]) -> int:
    weights = SurFForEventForecasting(SurFConfig(**settings)).state_dict()
    return sum(weight.numel() for name, weight in weights.items() if network_of(name) == "next_event")


def settings_of(size: str) -> dict[str, int]:
    width, layers = SIZES[size]
    return {"hidden_size": width, "intermediate_size": 3 * width, "num_hidden_layers": layers}


def trained(arguments: Namespace, size: str, data: str) -> dict[str, float]:
    count = parameters(settings_of(size))
    steps = max(round(STEPS * arguments.budget * parameters(settings_of("shipped")) / count), 1)
    changes = [f"model.{name}={value}" for name, value in settings_of(size).items()]
    changes += [f"model.format_version={FORMAT_VERSION}", f"training.steps={steps}", f"training.validate_every={steps}"]
    changes += [f"training.warmup_steps={steps // 30}", f"validation_episodes={96 if arguments.budget >= 1 else 6}"]
    if data == "simulated":
        held = ", ".join(
            f"{{source: pretrain/{name}.parquet}}" for name in Recipe.from_file(RECIPES / "base.yaml").hold_out
        )
        changes += ["simulated_share=1", "corpora=[]", "hold_out=[]", f"validation=[{held}]"]
    recipe, folder = Recipe.from_file(RECIPES / "base.yaml", changes), arguments.runs_dir / f"scaling-{size}-{data}"
    progress = pretrain(recipe, folder, data_dir=arguments.data_dir, show_progress=False).training_record["progress"]
    return {
        "parameters": count,
        "steps": steps,
        "events": progress["events"],
        "nll": progress["validations"][-1]["nll"],
    }


def events_for_large(runs: list[dict[str, float]]) -> dict[str, float] | None:
    """Returns the best size at this compute, and the events that size-large.yaml needs if events grow as size does.

    It is None unless the middle size is the best, since the lowest point then lies outside the runs.
    """
    if np.argmin([run["nll"] for run in runs]) != 1:
        return None
    curvature, slope, _ = np.polyfit(np.log([run["parameters"] for run in runs]), [run["nll"] for run in runs], 2)
    best, large = np.exp(-slope / curvature / 2), parameters(Recipe.from_file(RECIPES / "size-large.yaml").model)
    return {"best_parameters": best, "large_events": runs[1]["events"] * runs[1]["parameters"] / best**2 * large}


if __name__ == "__main__":
    experiment = Experiment("scaling", __doc__)
    runs = experiment.run(trained, [*product(SIZES, ["real"]), ("middle", "simulated")])
    experiment.save({"runs": runs, "estimate": events_for_large([runs[size]["real"] for size in SIZES])})
