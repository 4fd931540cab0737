"""Loss against size at equal compute, and a recipe with no real data beside one with it, at equal steps.

--data-dir holds pretrain/. Each run is scored on the corpora that base.yaml holds out, by its loss per event.
"""

from argparse import Namespace
from itertools import product

from common import ROOT, Experiment

from surf_hf import SurFConfig, SurFForEventForecasting
from surf_hf.checkpoints import FORMAT_VERSION
from surf_hf.training.pretraining import pretrain
from surf_hf.training.recipe import Recipe
from surf_hf.training.transfer import network_of

RECIPES = ROOT / "scripts" / "recipes"
STEPS = 200  # at the shipped size; the others take as many as give the same parameters × steps
SIZES = {"narrow": (32, 2), "middle": (64, 3), "shipped": (128, 3)}  # width and layers
SMALL_STEPS = ["episodes_per_step=4", "episodes.max_context=2000"]  # about 1,000 events a step


def parameters(settings: dict[str, int]) -> int:
    weights = SurFForEventForecasting(SurFConfig(**settings)).state_dict()
    return sum(weight.numel() for name, weight in weights.items() if network_of(name) == "next_event")


def settings_of(size: str) -> dict[str, int]:
    width, layers = SIZES[size]
    return {"hidden_size": width, "intermediate_size": 3 * width, "num_hidden_layers": layers}


def trained(arguments: Namespace, size: str, data: str) -> dict[str, float]:
    count = parameters(settings_of(size))
    steps = max(round(STEPS * arguments.budget * parameters(settings_of("shipped")) / count), 1)
    changes = SMALL_STEPS + [f"model.{name}={value}" for name, value in settings_of(size).items()]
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


if __name__ == "__main__":
    experiment = Experiment("scaling", __doc__)
    runs = experiment.run(trained, [*product(SIZES, ["real"]), ("middle", "simulated")])
    experiment.save({"runs": runs, "large_parameters": parameters(Recipe.from_file(RECIPES / "size-large.yaml").model)})
