"""Record the answers about whole logs again, for every format: python tests/compatibility/record_again.py

Old weights take the current calendar and tables, so these answers move when those are mended. Say why in the commit.
The weights and `expected.json`, which holds `score` and `next_event` on fixed inputs, are never written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from answers import calendar_answers_of, table_answers_of, whole_log_answers_of

from surf_hf import SurFForEventForecasting


def main():
    here = Path(__file__).parent
    logs = json.loads((here / "calendar_logs.json").read_text())
    for path in sorted(here.glob("format_*/expected_*.json")):
        model, cases = SurFForEventForecasting.from_pretrained(path.parent), json.loads(path.read_text())
        for question, case in cases.items():
            if path.stem == "expected_with_calendar":
                answers = calendar_answers_of(model, logs[case["log"]], case["options"])
            else:
                ask = table_answers_of if model.config.format_version == 1 else whole_log_answers_of
                answers = ask(model, case["log"], case["options"])
            moved = {
                name: answers[name]
                for name, old in case["answers"].items()
                if len(old) != len(answers[name]) or not np.allclose(answers[name], old, 2e-5, 2e-5, equal_nan=True)
            }
            if moved:
                print(f"{path.parent.name}, {question}: {', '.join(moved)}")
                case["answers"] |= moved
        path.write_text(json.dumps(cases) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
