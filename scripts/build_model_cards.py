"""Write the shipped checkpoints' cards, from their training records, measured results and data credits.

Each card is stored once, as model_cards/<name>.md.
"""

import argparse
import json
import sys
from pathlib import Path

from cards.credits import extract_credits

from surf_hf.checkpoints import FOLDER, shipped_checkpoints
from surf_hf.errors import InputError, SurFError
from surf_hf.serialization.cards.digest import network_digest, next_event_digest, question_digest, weights_digest
from surf_hf.serialization.cards.markdown import is_generated

ROOT = Path(__file__).resolve().parents[1]
CARDS = ROOT / "model_cards"
CREDITS = CARDS / "credits.json"
RESULTS = ROOT / "results" / "zero_shot"
FIELD_RESULTS = ROOT / "results" / "fieldtest.json"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, every shipped checkpoint")
    parser.add_argument(
        "--extract-credits",
        type=Path,
        metavar="DATA_DIR",
        help="only rewrite model_cards/credits.json, from the sources.json of each folder in DATA_DIR",
    )
    return parser.parse_args()


def card_of(name: str) -> str:
    from cards.shipped import ShippedCheckpoint, shipped_card

    from surf_hf.serialization.checkpoint_files import CheckpointReader

    results = RESULTS / f"{name}.json"
    if not results.exists():
        raise InputError(f"{name} has no measured results: {results} is missing.")
    reader = CheckpointReader(FOLDER / name)
    config = reader.config()
    size = sum(weight.numel() for weight in reader.weights(config).values())
    folder, shared = FOLDER / name, {}
    for network in ("next_event", "horizon", "count"):
        digests = {each: network_digest(FOLDER / each, network) for each in shipped_checkpoints()}
        shared[network] = [
            each for each, digest in digests.items() if each != name and digest and digest == digests[name]
        ]
    weights = weights_digest(folder)
    checkpoint = ShippedCheckpoint(name, config, reader.record(), size, weights, next_event_digest(folder), shared)

    # A card shows only the figures of weights that it has. A new network leaves those of the others as they are.
    field = json.loads(FIELD_RESULTS.read_bytes()).get(name, {}) if FIELD_RESULTS.exists() else {}
    questions = {
        question: measured
        for question, measured in field.get("questions", {}).items()
        if measured.get("weights", field.get("weights")) in (weights, question_digest(folder, question))
    }
    field = {"weights": weights, "questions": questions}
    return shipped_card(checkpoint, json.loads(results.read_bytes()), json.loads(CREDITS.read_bytes()), field)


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
        # Saving a checkpoint writes a plain card, which would be published in place of this one.
        if (plain := FOLDER / name / "README.md").exists() and is_generated(plain.read_text("utf-8")):
            plain.unlink()


if __name__ == "__main__":
    try:
        main()
    except (SurFError, OSError) as error:
        sys.exit(f"error: {error}")
