"""The transformers pipeline. Importing this module registers its task."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd
from transformers.pipelines import PIPELINE_REGISTRY
from transformers.pipelines.base import Pipeline

from surf_hf.checkpoints import checkpoint_path
from surf_hf.devices import refuse_mps, would_choose_mps
from surf_hf.model import SurFForEventForecasting

TASK = "event-forecasting"
BATCHING_OPTIONS = ("batch_size", "num_workers")
COUNT_OPTIONS = {"freq", "by", "include_current"}


class EventForecastingPipeline(Pipeline):
    """Takes one event log and the options of `predict_df`, and returns its rows: one dict an id.

    With `freq`, `by` or `include_current` it takes the options of `predict_counts`, and returns one dict a period.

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
        return model_outputs.to_dict("records")

    def save_pretrained(self, save_directory: str | os.PathLike, **kwargs: Any) -> None:
        """Only the model: the base class would add this file as remote code, which loading then asks to trust."""
        self.model.save_pretrained(save_directory, **kwargs)


PIPELINE_REGISTRY.register_pipeline(
    TASK,
    EventForecastingPipeline,
    pt_model=SurFForEventForecasting,
    default={"model": (str(checkpoint_path()), "main")},
)
