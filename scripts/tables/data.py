"""Tables of where the data comes from."""

import json
from functools import partial

from cards.credits import CORPUS_FOLDERS, LOG_FOLDERS, credits_table

from tables.markdown import ROOT, TABLES


def sources(folder: str) -> str:
    facts = json.loads((ROOT / "model_cards" / "credits.json").read_bytes())[folder]
    return credits_table("Log" if folder in LOG_FOLDERS else "Corpus", facts, facts, with_files=True)


TABLES |= {f"sources_{folder.replace('/', '_')}": partial(sources, folder) for folder in CORPUS_FOLDERS + LOG_FOLDERS}
