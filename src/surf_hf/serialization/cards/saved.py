"""The card that is saved with every model. A shipped checkpoint keeps its own, from the project's model_cards/."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from huggingface_hub import ModelCard, ModelCardData

from surf_hf import checkpoints
from surf_hf.formatting import counted
from surf_hf.limits import UNMARKED
from surf_hf.serialization.cards.history import SEE_RECORD, Record, describe_training, hub_base_model, stages_of
from surf_hf.serialization.cards.markdown import (
    bullets,
    code,
    code_list,
    is_generated,
    paragraphs,
    stamped,
    table,
    unstamped,
)

if TYPE_CHECKING:
    from surf_hf.modeling.configuration_surf import SurFConfig

TASK = "time-series-forecasting"
TAGS = ("surf", "temporal-point-process", "event-forecasting")
HEADS = {
    "moe": "a mixture of exponentials",
    "csb": "a cumulative softplus basis",
    "glq": "a neural intensity, integrated by Gauss-Legendre quadrature",
    "spline": "a piecewise linear log-hazard",
}
SUMMARY = (
    "SurF forecasts logs of timestamped events. It says how many events there are in all, which ids come back and "
    "what their events are worth, how long until each id ends, and when the next event comes and of what kind."
)
INPUTS_WITHOUT_VALUES = "It was trained on times and types alone: no values, no other columns and no calendar."
INPUTS = "It reads times, types and one value an event, and no other column, such as a price list or the weather."
INPUTS_WITH_DRIVERS = (
    "It learns the calendar, `drivers` and `attribute_columns` from the log that it is given. A season takes about "
    "13 months of events, and effects are associations, which need not be causes."
)
PAPER_INPUTS = (
    "It reads only each event's time and type, as the paper does. So it expects the time unit and the labels of its "
    "training data, and learns nothing from `context`. For a log of your own, use `surf-glq-loo`."
)
LIMITS = (
    "It needs a time scale, from an earlier gap in the history, from `context` or from fine-tuning.",
    "Intervals can be miscalibrated on data unlike the training data. Check them on your own with `backtest`.",
)
CREDIT = """## Credit and licence

The method is that of *SurF: A Generative Model for Multivariate Irregular Time Series Forecasting*, by Mohammad R.
Rezaei, Tejas Balaji and Rahul G. Krishnan (https://arxiv.org/abs/2605.14069). These are not the paper's weights, and
this implementation departs from the paper in places. The code and the weights are under Apache-2.0. The data keeps its
own terms."""


def front_matter(tags: Sequence[str] = (), **more: Any) -> str:
    all_tags = list(dict.fromkeys([*TAGS, *tags]))
    data = ModelCardData(license="apache-2.0", library_name="surf-hf", tags=all_tags, **{"pipeline_tag": TASK} | more)
    return f"---\n{data.to_yaml()}\n---"


def limits(config: SurFConfig) -> list[str]:
    if config.embedding == "paper":
        return [PAPER_INPUTS, *LIMITS]
    if config.format.has("drivers"):
        return [INPUTS_WITH_DRIVERS, *LIMITS]
    return [INPUTS if config.format.reads_values else INPUTS_WITHOUT_VALUES, *LIMITS]


def loading_line(checkpoint: str) -> str:
    return f'model = SurFForEventForecasting.from_pretrained("{checkpoint}")'


def usage(config: SurFConfig, checkpoint: str) -> str:
    labels = config.labels or ["view", "buy"]
    examples = ", ".join(_literal(labels[index % len(labels)]) for index in (0, 0, 1, 0, 0, 1))
    marks = "None" if labels == [UNMARKED] else f"[{examples}]"
    unit = "the unit of the fine-tuning data" if config.has_memory else "any unit"
    unit = "the unit of the training data" if config.embedding == "paper" else unit
    column, period, horizon = 'pd.date_range("2025-01-01", periods=90, freq="8h")', '"1d"', '"7d"'
    if config.embedding == "paper" or (config.has_memory and config.time_unit != "s"):  # it was not fine-tuned on dates
        column, period, horizon = "range(90)", "3.0", "21.0"
    return f"""## Usage

Install `surf-hf` with `pip install .` in a clone of the project.

```python
import pandas as pd
from surf_hf import SurFForEventForecasting

{loading_line(checkpoint)}

# One row an event. Use your own data frame, or a file's path.
log = pd.DataFrame({{"time": {column}, "customer": ["a", "b", "c"] * 30}})
counts = model.predict_counts(log, freq={period}, horizon={horizon})  # one row for each coming period
customers = model.predict_df(log, horizon={horizon})  # one row for each id

# One history, in more detail
times = [0.0, 1.2, 1.9, 4.0, 5.1, 5.7]  # your own, in {unit}
marks = {marks}

event = model.next_event(times, marks)
print(event.quantile([0.1, 0.5, 0.9]))  # of the wait to the next event
print(event.mark_probs)

forecast = model.forecast(times, marks, num_events=5, num_samples=100, seed=0)
print(forecast.times.shape)  # (100, 5)
```

Pass other sequences of the same kind as `context=`: they are read, not trained on. `model.fit(train)` fine-tunes."""


def _literal(label: str) -> str:
    """In double quotes where it can be, so that a code formatter leaves the card alone."""
    return repr(label) if '"' in label else f'"{repr(label)[1:-1]}"'


def architecture(config: SurFConfig, num_parameters: int) -> str:
    encoder = f"causal Transformer, {counted(config.num_hidden_layers, 'layer')} of width {config.hidden_size}"
    rows = [
        ("Parameters", f"{num_parameters:,}"),
        ("Encoder", encoder + (", after a Conformer block" if config.conformer else "")),
        ("Inputs", "each event's time and type" if config.embedding == "paper" else "features with no unit or label"),
        ("Attention reaches", f"{config.lookback} past events"),
        ("Time head", f"{code(config.head)}: {HEADS[config.head]}, on the {config.clock} clock"),
        ("Type head", code(config.type_head)),
        ("Checkpoint format", str(config.format_version)),
    ]
    return paragraphs("## Model", table(("Part", "Value"), rows), _held_data(config))


def _held_data(config: SurFConfig) -> str:
    sentences = []
    if config.labels:
        sentences.append(f"This checkpoint holds the labels of its data: {code_list(config.labels, limit=30)}.")
    if config.has_memory:
        sentences.append(
            "`memory.safetensors` holds summary counts of the fine-tuning data: how often each type and each range "
            "of gaps followed each kind of event, and the time scale. Counts of rare events can reveal them, so "
            "share this checkpoint only with those who may see that much."
        )
    if config.time_unit:
        sentences.append(f"Its time unit is {code(config.time_unit)}.")
    return " ".join(sentences)


NOT_THE_MODEL = ("transformers_version", "architectures")


def cards_folder() -> Path:
    installed = checkpoints.FOLDER / "model_cards"
    return installed if installed.is_dir() else checkpoints.FOLDER.parents[2] / "model_cards"


def stored_card(config: SurFConfig, record: Record | None) -> tuple[str, str] | None:
    """The name and the card of the shipped checkpoint with these settings and this training record, if there is one.

    The record stands for the weights, since a save adds a stage to it when they have changed.
    """
    if not isinstance(record, dict) or record.get("kind") != "pretraining":
        return None
    written = json.dumps(record, default=str)
    for name in checkpoints.shipped_checkpoints():
        folder, card = checkpoints.FOLDER / name, cards_folder() / f"{name}.md"
        if not (card.exists() and (folder / "training.json").exists()):
            continue
        is_same_run = json.dumps(json.loads((folder / "training.json").read_bytes())) == written
        if is_same_run and _settings(type(config).from_json_file(folder / "config.json")) == _settings(config):
            return name, card.read_text("utf-8")
    return None


def _settings(config: SurFConfig) -> dict[str, object]:
    return {key: value for key, value in json.loads(config.to_json_string()).items() if key not in NOT_THE_MODEL}


CLASSIFIER = "SurFForSequenceClassification"
CLASSIFIER_SUMMARY = f"""# A SurF sequence classifier

It classifies whole sequences of timestamped events, and cannot forecast. Load it with
`surf_hf.{CLASSIFIER}.from_pretrained`, and make its batches with `SurFTokenizer` and `SurFCollator`."""
PLACEHOLDER = "path/to/checkpoint"  # a card does not say where it was saved
CORPORA_NOTE = "The cards of the checkpoints that ship with `surf-hf` give the credits and licences of their data."
FINE_TUNED_LIMIT = "It expects the time unit, the labels and the kind of data that it was fine-tuned on."


def saved_model_card(config: SurFConfig, num_parameters: int, record: Record | None, tags: Sequence[str] = ()) -> str:
    """An unchanged shipped checkpoint keeps its own card, with its results and credits."""
    is_classifier = config.architectures == [CLASSIFIER]
    if not is_classifier and (shipped := stored_card(config, record)):
        return _copied(*shipped, tags)
    try:
        training = describe_training(record)
    except Exception:  # a record in its user's own form must not stop a save
        training = SEE_RECORD
    if is_classifier:
        parts = (CLASSIFIER_SUMMARY, f"It has {num_parameters:,} parameters.", _held_data(config), "## Training")
        return stamped(paragraphs(front_matter(tags, pipeline_tag=None), *parts, training, CREDIT))
    is_fine_tuned = config.has_memory or any(stage.get("kind") == "finetuning" for stage in stages_of(record))
    return stamped(
        paragraphs(
            front_matter(tags, base_model=hub_base_model(record)),
            f"# A {'fine-tuned ' if is_fine_tuned else ''}SurF event forecaster",
            SUMMARY,
            usage(config, PLACEHOLDER),
            architecture(config, num_parameters),
            "## Training",
            training,
            CORPORA_NOTE if any(stage.get("corpora") or stage.get("logs") for stage in stages_of(record)) else "",
            "## Limits",
            bullets([FINE_TUNED_LIMIT] * config.has_memory + limits(config)),
            CREDIT,
        )
    )


def _copied(name: str, card: str, tags: Sequence[str]) -> str:
    text = unstamped(card).replace(loading_line(name), loading_line(PLACEHOLDER), 1)
    if tags:
        tagged = ModelCard(text)
        tagged.data["tags"] = list(dict.fromkeys([*tagged.data["tags"], *tags]))
        text = tagged.content
    return stamped(text)


def published_as(card: bytes, repo_id: str) -> bytes:
    """A generated card with a snippet that loads `repo_id`. A card that its user wrote or edited stays as it is."""
    text = card.decode(errors="replace").replace("\r\n", "\n")
    if not is_generated(text):
        return card
    return stamped(unstamped(text).replace(loading_line(PLACEHOLDER), loading_line(repo_id), 1)).encode()
