"""Pretrain a SurF model from a recipe: accelerate launch scripts/pretrain.py [--recipe FILE]

With no arguments it trains a small model on simulated processes. Run the same command again to resume.
A recipe with stages runs each in a subfolder, and ends with a checkpoint in the output folder itself.
"""

import argparse
import logging
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from surf_hf.errors import SurFError, TrainingInterrupted
from surf_hf.training.launching import start_cpu_processes, tune_process

RECIPES = Path(__file__).parent / "recipes"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--recipe", type=Path, default=RECIPES / "quick.yaml", help="a YAML file; see scripts/recipes")
    parser.add_argument("--data-dir", type=Path, default=Path(), help="the folder that the recipe's sources are under")
    parser.add_argument("--output-dir", type=Path, help="by default runs/<the recipe's name>")
    parser.add_argument(
        "--hold-out", action="append", default=[], metavar="NAME", help="leave this corpus out; repeatable"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="such as training.steps=500; repeatable"
    )
    parser.add_argument("--stop-after", metavar="STAGE", help="end for now when this stage is finished")
    parser.add_argument(
        "--gradient-accumulation-steps",
        type=int,
        default=1,
        metavar="N",
        help="split each step into N parts, to save memory",
    )
    parser.add_argument("--gradient-checkpointing", action="store_true", help="save memory, and take longer")
    parser.add_argument("--device", default="auto", metavar="NAME", help="cpu, cuda or cuda:1; by default a GPU if any")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes that build batches ahead; by default none on a CPU"
    )
    parser.add_argument(
        "--log-with", action="append", metavar="TRACKER", help="tensorboard, wandb or another Accelerate tracker"
    )
    parser.add_argument("--push-to-hub", metavar="REPO", help="upload the result, as name or user/name")
    parser.add_argument("--private", action="store_true", help="create the Hub repository as private")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    start_cpu_processes()
    tune_process()

    import datasets

    from surf_hf.serialization.folder import check_writable
    from surf_hf.training.accelerators import new_accelerator
    from surf_hf.training.pretraining import holding_out, pretrain, pretrain_stages, stages_from
    from surf_hf.training.recipe import Recipe, recipe_values

    arguments.set += ["training.gradient_checkpointing=true"] * arguments.gradient_checkpointing
    values, saved_stage = recipe_values(arguments.recipe, arguments.set), ""
    if "stages" in values:
        stages = holding_out(stages_from(values["stages"]), arguments.hold_out, arguments.data_dir)
        train = partial(pretrain_stages, stages, stop_after=arguments.stop_after)
        saved_stage = "" if arguments.stop_after in (None, list(stages)[-1]) else arguments.stop_after
    elif arguments.stop_after:
        raise SurFError(f"--stop-after needs a recipe with stages, and {arguments.recipe} has none.")
    else:
        recipe = Recipe.from_dict(values)
        train = partial(pretrain, replace(recipe, hold_out=[*recipe.hold_out, *arguments.hold_out]))
    output_dir = arguments.output_dir or Path("runs", "-without-".join([arguments.recipe.stem, *arguments.hold_out]))
    check_writable(output_dir)
    accelerator = new_accelerator(
        arguments.device,
        gradient_accumulation_steps=arguments.gradient_accumulation_steps,
        log_with=arguments.log_with,
        project_dir=output_dir / "logs",
    )
    if arguments.log_with and len(accelerator.log_with) < len(set(arguments.log_with)):
        raise SurFError(f"Not every tracker of {', '.join(arguments.log_with)} is installed.")
    datasets.disable_progress_bars()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("surf_hf.training").setLevel(logging.INFO if accelerator.is_main_process else logging.ERROR)

    train(output_dir, data_dir=arguments.data_dir, accelerator=accelerator, workers=arguments.workers)
    output_dir /= saved_stage
    is_main_process = accelerator.is_main_process
    accelerator.print(f"Saved the model to {output_dir}")
    accelerator.end_training()
    if arguments.push_to_hub and is_main_process:
        from surf_hf.serialization.hub import push_folder

        print(push_folder(output_dir, arguments.push_to_hub, private=arguments.private or None))


if __name__ == "__main__":
    try:
        main()
    except SurFError as error:
        sys.exit(f"error: {error}")
    except TrainingInterrupted as interruption:
        print(interruption, file=sys.stderr)
        sys.exit(interruption.exit_code)
