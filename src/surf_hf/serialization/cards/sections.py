"""The parts that every card has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from huggingface_hub import ModelCardData

from surf_hf.formatting import counted
from surf_hf.limits import UNMARKED
from surf_hf.serialization.cards.markdown import code, code_list, paragraphs, table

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
    data = ModelCardData(license="apache-2.0", library_name="surf-hf", pipeline_tag=TASK, tags=all_tags, **more)
    return f"---\n{data.to_yaml()}\n---"


def limits(config: SurFConfig) -> list[str]:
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
    column, period, horizon = 'pd.date_range("2025-01-01", periods=90, freq="8h")', '"1d"', '"7d"'
    if config.has_memory and config.time_unit != "s":  # it was not fine-tuned on dates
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
            "of gaps followed each kind of moment, and the time scale. Counts of rare events can reveal them, so "
            "share this checkpoint only with those who may see that much."
        )
    if config.time_unit:
        sentences.append(f"Its time unit is {code(config.time_unit)}.")
    return " ".join(sentences)
