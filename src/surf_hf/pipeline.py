"""The transformers pipeline. Importing this module registers its task. An Inference Endpoint serves it."""

from __future__ import annotations

import datetime
import math
import operator
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
from transformers.pipelines import PIPELINE_REGISTRY
from transformers.pipelines.base import Pipeline

from surf_hf.checkpoints import checkpoint_path
from surf_hf.devices import choose_device, refuse_mps, would_choose_mps
from surf_hf.errors import InputError
from surf_hf.model import SurFForEventForecasting

TASK = "event-forecasting"
BATCHING_OPTIONS = ("batch_size", "num_workers")
COUNT_OPTIONS = {"freq", "by", "include_current", "totals"}
TABLE_OPTIONS = ("drivers", "context")


class EventForecastingPipeline(Pipeline):
    """Takes one event log and the options of `predict_df`, and returns its rows: one dict an id.

    With `freq`, `by` or `include_current` it takes the options of `predict_counts`, and returns one dict a period.
    The rows are ready for JSON: times and durations are ISO 8601 text, and a missing number is None.

    A list is one log, not a batch: its sequences are each other's context, and are batched inside the model.
    So `batch_size` and `num_workers`, which every pipeline takes, have no effect.
    """

    model: SurFForEventForecasting
    _load_tokenizer = _load_processor = _load_feature_extractor = False  # type: ignore[assignment]
    _load_image_processor = _load_video_processor = False  # type: ignore[assignment]

    def __init__(self, *args: Any, **options: Any) -> None:
        device = options.get("device")
        refuse_mps(device)
        if (device is None or isinstance(device, int)) and would_choose_mps():
            options["device"] = "cpu"
        super().__init__(*args, **options)

    def __call__(self, inputs: Any, **options: Any) -> list[dict[str, Any]]:  # type: ignore[override]
        options = {name: value for name, value in options.items() if name not in BATCHING_OPTIONS}
        return self.postprocess(self._forward(self.preprocess(inputs), **{**self._forward_params, **options}))

    def _sanitize_parameters(self, **options: Any) -> tuple[dict, dict, dict]:
        return {}, options, {}

    def preprocess(self, input_: Any, **_: Any) -> Any:
        return input_

    def _forward(self, input_tensors: Any, **options: Any) -> Any:
        predict = self.model.predict_counts if COUNT_OPTIONS & options.keys() else self.model.predict_df
        return predict(input_tensors, **options)

    def postprocess(self, model_outputs: pd.DataFrame, **_: Any) -> list[dict[str, Any]]:
        return [{name: _plain(cell) for name, cell in row.items()} for row in model_outputs.to_dict("records")]

    def save_pretrained(self, save_directory: str | os.PathLike, **kwargs: Any) -> None:
        """Only the model: the base class would add this file as remote code, which loading then asks to trust."""
        self.model.save_pretrained(save_directory, **kwargs)


class IsoText(str):
    """A time or a duration as ISO 8601 text, which JSON takes. It compares and computes as pandas' object does."""

    _time: Any

    def __new__(cls, time: Any) -> IsoText:
        text = super().__new__(cls, time.isoformat())
        text._time = time
        return text

    def __getnewargs__(self) -> tuple[Any]:
        return (self._time,)

    def __getattr__(self, name: str) -> Any:
        return object.__getattribute__(self, name) if name.startswith("_") else getattr(self._time, name)

    __hash__ = str.__hash__


def _on_times(name: str, *, is_reflected: bool = False) -> Any:
    def operation(self: IsoText, other: Any) -> Any:
        pair = (str(self), other) if type(other) is str else (self._time, getattr(other, "_time", other))
        return getattr(operator, name)(*(reversed(pair) if is_reflected else pair))

    return operation


for _name in ("eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "truediv"):
    setattr(IsoText, f"__{_name}__", _on_times(_name))
for _name in ("add", "sub", "mul", "truediv"):
    setattr(IsoText, f"__r{_name}__", _on_times(_name, is_reflected=True))


def _plain(cell: Any) -> Any:
    if pd.isna(cell) or cell in (math.inf, -math.inf):
        return None
    if isinstance(cell, datetime.date | pd.Timedelta):
        return IsoText(cell)
    return cell if isinstance(cell, bool | int | float) else str(cell)


class EndpointHandler:
    """Answers requests such as `{"inputs": [{"time": ..., "id": ...}, ...], "parameters": {"horizon": "7d"}}`.

    The parameters are the pipeline's. Tables are lists of rows or mappings of columns, and never paths on the server.
    """

    def __init__(self, path: str | os.PathLike = ".") -> None:
        model = SurFForEventForecasting.from_pretrained(path).to(choose_device())
        self.pipeline = EventForecastingPipeline(model=model, task=TASK, device=model.device)

    def __call__(self, data: Mapping[str, Any]) -> list[dict[str, Any]]:
        if not (isinstance(data, Mapping) and isinstance(options := data.get("parameters") or {}, dict)):
            raise InputError('A request must be like {"inputs": [rows], "parameters": {"horizon": "7d"}}.')
        tables = {name: _table(options[name], name) for name in TABLE_OPTIONS if options.get(name) is not None}
        return self.pipeline(_table(data.get("inputs"), "inputs"), **options | tables)


def _table(rows: Any, name: str) -> pd.DataFrame:
    if isinstance(rows, dict) or (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        with suppress(ValueError):
            return pd.DataFrame(rows)
    raise InputError(f"`{name}` must be a list of rows, each an object, or an object of columns of equal length.")


PIPELINE_REGISTRY.register_pipeline(
    TASK,
    EventForecastingPipeline,
    pt_model=SurFForEventForecasting,
    default={"model": (str(checkpoint_path()), "main")},
)
