"""Ask a checkpoint what users ask of their logs, beside the tools that they would otherwise use.

python -m benchmarks.fieldtest --data DIR/logs/unseen                       # all nine questions
python -m benchmarks.fieldtest volume --data DIR/logs/unseen --only NAME    # print one log's figures

A shipped checkpoint's figures go to results/fieldtest.json, beside those already measured from the same weights.
The peers' losses come from peers.json in the data folder, which only --peers writes. Those that it lacks are measured,
which needs the `benchmark` extra for every question but `next`. docs/results.md has the method.
"""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from scripts.cards.field_results import RELEASE, question_table
from surf_hf import SurFError
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER, shipped_checkpoints
from surf_hf.serialization.cards.digest import weights_digest

from .comparison import QUESTIONS, FieldTestError, compare, log_names, peer_losses, save_peer_losses
from .surf import Surf

RESULTS = Path(__file__).parents[2] / "results" / "fieldtest.json"


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("questions", nargs="*", metavar="QUESTION", help=f"{', '.join(QUESTIONS)}; by default all")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="holds the logs and questions.json")
    parser.add_argument("--model", default=DEFAULT_CHECKPOINT)
    parser.add_argument("--only", nargs="+", metavar="LOG", help="print these logs' figures, and save none")
    parser.add_argument("--no-save", action="store_true", help="only print, as when choosing settings")
    parser.add_argument("--peers", action="store_true", help="only measure the peers again, and write peers.json")
    parser.add_argument("--release", metavar="FOLDER", help=f"the guard of `next`: surf-glq-loo of commit {RELEASE}")
    arguments = parser.parse_args(words)
    if unknown := set(arguments.questions) - set(QUESTIONS):
        parser.error(f"there is no question {min(unknown)!r}; choose from {', '.join(QUESTIONS)}")
    return arguments


def load_model(name: str) -> Any:
    from surf_hf import SurFForEventForecasting

    return SurFForEventForecasting.from_pretrained(name)


def rounded(figures: Any) -> Any:
    """Fit for JSON, in which a figure that a method could not give is null."""
    if isinstance(figures, dict):
        return {key: rounded(value) for key, value in figures.items()}
    return float(f"{figures:.6g}") if math.isfinite(figures) else None


def save(name: str, question: str, command: str, rows: dict[str, Any]) -> None:
    """Questions that were put to other weights are removed, so that no table mixes the two."""
    saved = json.loads(RESULTS.read_bytes()) if RESULTS.exists() else {}
    weights, questions = weights_digest(FOLDER / name), saved.get(name, {}).get("questions", {})
    if questions and saved[name]["weights"] != weights:
        print(f"The saved results of {name} ({', '.join(questions)}) were those of other weights, and are removed.")
        questions = {}
    questions[question] = {"command": command, "rows": rows}
    saved[name] = {"weights": weights, "questions": {key: questions[key] for key in QUESTIONS if key in questions}}
    RESULTS.write_text(json.dumps(saved, indent=1) + "\n")


def main(words: list[str] | None = None) -> None:
    arguments = parse_arguments(words)
    folder, name = arguments.data, arguments.model
    surf = None if arguments.peers else Surf(load_model(name))
    is_saved = name in shipped_checkpoints() and not (Path(name).exists() or arguments.only or arguments.no_save)
    for question in arguments.questions or QUESTIONS:
        asked, rows = QUESTIONS[question], {}
        peers = asked.PEERS
        if question == "next" and arguments.release:
            peers = peers | {RELEASE: asked.method_of(Surf(load_model(arguments.release)))}
        logs = [log for log in log_names(folder, question) if log in (arguments.only or [log])]
        if not logs:
            print(f"{question}: questions.json lists no such log for this question.")
        for log in logs:
            print(f"{question}: {log}", file=sys.stderr, flush=True)
            theirs = peer_losses(folder, question, log, peers, again=arguments.peers)
            if surf is None:
                save_peer_losses(folder, question, log, theirs)
            else:
                parts = compare(asked.method_of(surf), question, pd.read_parquet(folder / f"{log}.parquet"), theirs)
                rows |= {f"{log}/{part}": rounded(figures) for part, figures in parts}
        if rows:
            print(f"\n{name}, {question}\n{question_table(rows)}\n", flush=True)
        if rows and is_saved:
            data = f"DIR/logs/{folder.resolve().name}"
            save(name, question, f"python -m benchmarks.fieldtest {question} --data {data} --model {name}", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers and the reader warn at each of several hundred cuts
    try:
        main()
    except (FieldTestError, SurFError, OSError) as error:
        sys.exit(f"error: {error}")
