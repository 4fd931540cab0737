"""Ask a checkpoint what users ask of their logs, beside the tools that they would otherwise use.

python -m benchmarks.fieldtest --data DIR/logs/unseen                       # every question
python -m benchmarks.fieldtest volume --data DIR/logs/unseen --only NAME    # print one log's figures

A shipped checkpoint's figures go to results/fieldtest.json after each log. Run the same command again to resume: logs
that the same weights and code have answered are skipped. Processes that are given different questions can run at once.
The peers' losses come from peers.json in the data folder, which only --peers writes. Those that it lacks are measured,
which needs the `benchmark` extra for every question but `next`. docs/results.md has the method.
"""

import argparse
import hashlib
import json
import math
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from scripts.cards.field_results import OURS, RELEASE, question_table
from surf_hf import SurFError
from surf_hf.checkpoints import DEFAULT_CHECKPOINT, FOLDER, shipped_checkpoints
from surf_hf.serialization.cards.digest import question_digest

from .comparison import QUESTIONS, FieldTestError, beside_peers, compare, log_names, peer_losses, save_peer_losses
from .surf import Surf

RESULTS = Path(__file__).parents[2] / "results" / "fieldtest.json"


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("questions", nargs="*", metavar="QUESTION", help=f"{', '.join(QUESTIONS)}; by default all")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="holds the logs and questions.json")
    parser.add_argument("--model", default=DEFAULT_CHECKPOINT)
    parser.add_argument("--only", nargs="+", metavar="LOG", help="print these logs' figures, and save none")
    parser.add_argument("--no-save", action="store_true", help="only print, as when choosing settings")
    parser.add_argument("--again", action="store_true", help="ask again about logs that have been answered")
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


def code_digest() -> str:
    """Of the package's source. Answers depend on it as they do on the weights."""
    sources = sorted(FOLDER.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def read_results() -> dict[str, Any]:
    return json.loads(RESULTS.read_bytes()) if RESULTS.exists() else {}


def saved_rows(name: str, question: str, run: dict[str, str]) -> dict[str, Any]:
    """The rows that the same weights, code and command have already given."""
    saved = read_results().get(name, {})
    found = (saved.get("questions", {}) | saved.get("unfinished", {})).get(question, {})
    return found["rows"] if run.items() <= found.items() else {}


def save(name: str, question: str, measured: dict[str, Any], *, is_finished: bool) -> None:
    """Each question keeps the digest of its weights, by which the tables leave out those of other weights."""
    with FileLock(Path(tempfile.gettempdir()) / "surf-fieldtest.lock"):
        results = read_results()
        saved = results.setdefault(name, {})
        questions, unfinished = saved.get("questions", {}), saved.pop("unfinished", {})
        unfinished.pop(question, None)
        (questions if is_finished else unfinished)[question] = measured
        saved["questions"] = {key: questions[key] for key in QUESTIONS if key in questions}
        saved |= {"unfinished": unfinished} if unfinished else {}
        RESULTS.with_suffix(".tmp").write_text(json.dumps(results, indent=1) + "\n")
        RESULTS.with_suffix(".tmp").replace(RESULTS)


def rows_of(surf: Surf, question: str, folder: Path, log: str, theirs: dict[str, Any]) -> dict[str, Any]:
    """One row for each part of the question. A log on which the model fails is unanswered, and the run goes on."""
    try:
        table = pd.read_parquet(folder / f"{log}.parquet")
        parts = dict(compare(QUESTIONS[question].method_of(surf), question, table, theirs))
    except Exception:
        traceback.print_exc()
        parts = {part: beside_peers({"loss": math.nan}, question, own) for part, own in theirs.items()}
    return {f"{log}/{part}": rounded(figures) for part, figures in parts.items()}


def main(words: list[str] | None = None) -> None:
    arguments = parse_arguments(words)
    folder, name, code = arguments.data, arguments.model, code_digest()
    surf = None if arguments.peers else Surf(load_model(name))
    is_saved = name in shipped_checkpoints() and not (Path(name).exists() or arguments.only or arguments.no_save)
    # Taken now, since the files may change during a long run.
    weights = (
        {question: question_digest(FOLDER / name, question) for question in QUESTIONS} if is_saved and surf else {}
    )
    for question in arguments.questions or QUESTIONS:
        peers, rows = QUESTIONS[question].PEERS, {}
        if question == "next" and arguments.release:
            peers = peers | {RELEASE: QUESTIONS[question].method_of(Surf(load_model(arguments.release)))}
        logs = [log for log in log_names(folder, question) if log in (arguments.only or [log])]
        if not logs:
            print(f"{question}: questions.json lists no such log for this question.")
        command = f"python -m benchmarks.fieldtest {question} --data DIR/logs/{folder.resolve().name} --model {name}"
        run = {"command": command, "code": code, "weights": weights.get(question, "")}
        earlier = saved_rows(name, question, run) if weights and not arguments.again else {}
        for log in logs:
            own = {key: row for key, row in earlier.items() if key.rpartition("/")[0] == log}
            if not own or any(row[OURS]["loss"] is None for row in own.values()):
                print(f"{question}: {log}", file=sys.stderr, flush=True)
                theirs = peer_losses(folder, question, log, peers, again=arguments.peers)
                if surf is None:
                    save_peer_losses(folder, question, log, theirs)
                    continue
                own = rows_of(surf, question, folder, log, theirs)
            rows |= own
            if weights:
                save(name, question, run | {"rows": earlier | rows}, is_finished=log == logs[-1])
        if rows:
            print(f"\n{name}, {question}\n{question_table(rows)}\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers and the reader warn at each of several hundred cuts
    try:
        main()
    except (FieldTestError, SurFError, OSError) as error:
        sys.exit(f"error: {error}")
