"""Write the shipped checkpoints' cards, from their training records, measured results and data credits.

Each card goes to model_cards/<name>.md, and to README.md in the checkpoint's own folder.
"""

import argparse
import json
import sys
from pathlib import Path

from surf_hf.checkpoints import FOLDER, shipped_checkpoints
from surf_hf.errors import InputError, SurFError
from surf_hf.serialization.cards.credits import extract_credits

ROOT = Path(__file__).resolve().parents[1]
CARDS = ROOT / "model_cards"
CREDITS = CARDS / "credits.json"
RESULTS = ROOT / "results" / "zero_shot"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, every shipped checkpoint")
    parser.add_argument(
        "--extract-credits",
        type=Path,
        metavar="DATA_DIR",
        help="only rewrite model_cards/credits.json, from DATA_DIR/{pretrain,benchmarks,unseen}/sources.json",
    )
    return parser.parse_args()


def card_of(name: str) -> str:
    from surf_hf.serialization.cards.shipped import shipped_card

    results = RESULTS / f"{name}.json"
    if not results.exists():
        raise InputError(f"{name} has no measured results: {results} is missing.")
    return shipped_card(FOLDER / name, json.loads(results.read_bytes()), json.loads(CREDITS.read_bytes()))


def write(path: Path, text: str) -> None:
    path.write_bytes(text.encode())
    print(f"Wrote {path}")


def main() -> None:
    arguments = parse_arguments()
    if arguments.extract_credits:
        write(CREDITS, json.dumps(extract_credits(arguments.extract_credits), indent=1, ensure_ascii=False) + "\n")
        return
    cards = {name: card_of(name) for name in arguments.names or shipped_checkpoints()}
    for name, card in cards.items():
        write(CARDS / f"{name}.md", card)
        write(FOLDER / name / "README.md", card)


if __name__ == "__main__":
    try:
        main()
    except (SurFError, OSError) as error:
        sys.exit(f"error: {error}")
