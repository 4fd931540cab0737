"""The model that users hold. Its methods only hand over."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from transformers import AutoModel

from surf_hf import engines
from surf_hf.clock.options import CalendarOptions
from surf_hf.errors import InputError
from surf_hf.forecasting.distributed import DistributedForecaster
from surf_hf.forecasting.forecaster import CalendarKeywords, Forecaster, PrepareKeywords
from surf_hf.forecasting.futures import sample_forecast
from surf_hf.forecasting.next_event.next_event import Forecast, NextEvent
from surf_hf.forecasting.next_event.prepared_inputs import PreparedInputs
from surf_hf.forecasting.next_event.scoring import from_noise, score, to_noise
from surf_hf.forecasting.quantile_columns import QUANTILES
from surf_hf.limits import MAX_ROLLOUT_EVENTS
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.sequences.labelled import as_moment, as_waits, read_sequences
from surf_hf.serialization.checkpoint_model import SurFCheckpointModel
from surf_hf.signatures import documented_by, passes_on
from surf_hf.training.fit_options import FitKeywords, FitOptions

if TYPE_CHECKING:
    from datasets import Dataset

Marks = Sequence[Any] | np.ndarray | None


class SurFForEventForecasting(SurFCheckpointModel):
    """Forecasts streams of timestamped events.

    Arguments that several methods share:
        times: One history's event times, sorted: numbers in any unit, or date-times. Answers about date-times are in
            seconds.
        marks: The type of each event. Labels are compared and returned as text.
        values: One number an event, such as an amount or a magnitude; NaN where it is missing.
        context: Other sequences of the same kind, which are read but not trained on: a Dataset from `load_events`,
            a data frame, a path, or a list of `{"time": [...], "mark": [...], "value": [...]}`.
        now: Nothing has happened between the last event and this time, from which waits and `horizon` count.
        start: When watching began, if that is known. The history may then be empty.
        calendar: False ignores the calendar, which is otherwise used wherever times are dates.
        holidays: A country code such as "US", a list of dates, or a mapping from date to name.
        closed: Dates, or (first, last) pairs, that have no events.
        drivers: A table or a path of what moves the rate, as in `predict_counts`.
    """

    def _prepared(
        self, times: Any, marks: Marks, values: Any, start: Any, context: Any, options: CalendarKeywords
    ) -> PreparedInputs:
        history = [{"time": times, "mark": marks, "value": values, "start": start}]
        return PreparedInputs(self, history, read_sequences(context), "the history", CalendarOptions(**options))

    @passes_on(CalendarOptions)
    def next_event(
        self,
        times: ArrayLike,
        marks: Marks = None,
        *,
        context: Any = None,
        now: Any = None,
        start: Any = None,
        values: ArrayLike | None = None,
        **options: Unpack[CalendarKeywords],
    ) -> NextEvent:
        """The distribution of the next event's wait, type and value."""
        prepared = self._prepared(times, marks, values, start, context, options)
        return NextEvent(prepared, as_moment(now, prepared.sequences.axis))

    @passes_on(CalendarOptions)
    def forecast(
        self,
        times: ArrayLike,
        marks: Marks = None,
        *,
        num_events: int | None = None,
        horizon: Any = None,
        num_samples: int = 100,
        context: Any = None,
        now: Any = None,
        seed: int | None = None,
        start: Any = None,
        max_events: int = MAX_ROLLOUT_EVENTS,
        show_progress: bool = False,
        values: ArrayLike | None = None,
        **options: Unpack[CalendarKeywords],
    ) -> Forecast:
        """Sampled futures of `num_events` events, or up to `horizon` after `now`, whichever ends first.

        With only a horizon, a path stops after `max_events`, with a warning, and the paths are chosen so that
        their mean count is near that of `predict_counts`.
        """
        prepared = self._prepared(times, marks, values, start, context, options)
        axis = prepared.sequences.axis
        return sample_forecast(
            prepared,
            num_samples=num_samples,
            num_events=num_events,
            horizon=as_waits(horizon, axis) if axis.is_datetime and horizon is not None else horizon,
            now=as_moment(now, axis),
            seed=seed,
            max_events=max_events,
            show_progress=show_progress,
        )

    @passes_on(ReadingOptions)
    def score(
        self,
        sequences: Any,
        *,
        context: Any = None,
        show_progress: bool = False,
        calendar: bool | None = None,
        holidays: Any = None,
        closed: Any = None,
        drivers: Any = None,
        **reading: Unpack[ReadingKeywords],
    ) -> Dataset:
        """One row a sequence, with a list entry for each of its events 2..N.

        `sequences` is like `context`; `reading` has the options of `load_events`, for a data frame or a path.

        The columns are `time_nll` (in the data's unit), `mark_nll` (given the true gap), `residual` (Λ of the gap),
        and `expected_gap` and `predicted_mark` (made without seeing the event). The time columns are NaN where
        nothing before the event gives a time scale.
        """
        sequences, context = read_sequences(sequences, strict=True, **reading), read_sequences(context, **reading)
        options = CalendarOptions(calendar, holidays, closed, drivers)
        return score(PreparedInputs(self, sequences, context, calendar=options), show_progress=show_progress)

    @passes_on(CalendarOptions)
    def to_noise(
        self,
        times: ArrayLike,
        marks: Marks = None,
        *,
        context: Any = None,
        values: ArrayLike | None = None,
        **options: Unpack[CalendarKeywords],
    ) -> np.ndarray:
        """The N - 1 gaps rescaled by Λ: independent Exp(1) if the model is right. NaN where there is no time scale."""
        return to_noise(self._prepared(times, marks, values, None, context, options))

    @passes_on(CalendarOptions)
    def from_noise(
        self,
        noise: ArrayLike,
        marks: Marks = None,
        *,
        start: Any = 0.0,
        context: Any = None,
        values: ArrayLike | None = None,
        **options: Unpack[CalendarKeywords],
    ) -> np.ndarray:
        """The N times, the first at `start`, that `to_noise` maps to these N - 1 values. `marks` has N labels.

        If `start` is a date-time, the times are Unix seconds.
        """
        noise = np.asarray(noise, np.float64)
        if noise.ndim != 1 or (marks is not None and len(marks) != len(noise) + 1):
            raise InputError("Noise must be a flat list, with one value fewer than there are marks.")
        prepared = self._prepared([start] * (len(noise) + 1), marks, values, None, context, options)
        return from_noise(prepared, noise, float(prepared.sequences.times[0]))

    @passes_on(Forecaster.prepare)
    def prepare(self, df: Any, **options: Unpack[PrepareKeywords]) -> Forecaster:
        """Reads a log once, and returns a `Forecaster` that answers questions about it and can be updated and saved.

        Args:
            df: A data frame, a path, or anything else that `load_events` reads.
            now: The time to forecast from. Nothing after it is read. By default it is the end of the whole log, so
                that an id's silence since its own last event counts. "last" is each id's own last event, which is
                also the default where every id starts at time 0.
            calendar: False ignores the calendar, which is otherwise used wherever times are dates.
            holidays: A country, a list of dates, or a mapping from date to name. Their effect is learned from the
                past ones.
            closed: Dates, or (first, last) pairs, that have no events.
            drivers: A table or a path: a time column, and a column for each thing that moves the rate, such as a
                promotion or the weather. It covers the past and the horizon.
            context: Another log of the same kind, with which ids are compared but which is not forecast.
            missing: What absent rows of a table of counts mean, "zero" or "unknown". By default each hole is judged.
            frame_type: Whether answers are "pandas" or "polars" frames, or the kind that the "input" was.

        It also takes the options of `load_events`, such as `time_column`, `id_column` and `count_column`.
        """
        kind: Any = DistributedForecaster if engines.is_distributed(df) else Forecaster
        return kind.prepare(self, df, **options)

    @documented_by(Forecaster.predict_counts, prepare)
    def predict_counts(
        self,
        df: Any,
        *,
        freq: Any = None,
        horizon: Any = None,
        by: Any = None,
        totals: Any = False,
        quantiles: ArrayLike = QUANTILES,
        include_current: bool = False,
        seed: int | None = None,
        show_progress: bool = False,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.predict_counts, locals())

    @documented_by(Forecaster.sample_counts, prepare)
    def sample_counts(
        self,
        df: Any,
        *,
        freq: Any = None,
        horizon: Any = None,
        by: Any = None,
        totals: Any = False,
        num_samples: int = 200,
        include_current: bool = False,
        seed: int | None = None,
        show_progress: bool = False,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.sample_counts, locals())

    @documented_by(Forecaster.predict_df, prepare)
    def predict_df(
        self,
        df: Any,
        *,
        horizon: Any = None,
        ids: Iterable[Any] | None = None,
        quantiles: ArrayLike = QUANTILES,
        types: Iterable[Any] | None = None,
        attrition: bool = True,
        remaining: bool = False,
        next_event: bool = True,
        num_samples: int | None = None,
        max_events: int | None = None,
        seed: int | None = None,
        show_progress: bool = False,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.predict_df, locals())

    @documented_by(Forecaster.sample_df, prepare)
    def sample_df(
        self,
        df: Any,
        *,
        horizon: Any,
        num_samples: int = 200,
        ids: Iterable[Any] | None = None,
        attrition: bool = True,
        seed: int | None = None,
        show_progress: bool = False,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.sample_df, locals())

    @documented_by(Forecaster.explain, prepare)
    def explain(self, df: Any, *, by: Any = None, **options: Unpack[PrepareKeywords]) -> pd.DataFrame:
        return _ask(Forecaster.explain, locals())

    @documented_by(Forecaster.predict_backlog, prepare)
    def predict_backlog(
        self,
        df: Any,
        *,
        freq: Any = None,
        horizon: Any = None,
        quantiles: ArrayLike = QUANTILES,
        seed: int | None = None,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.predict_backlog, locals())

    @documented_by(Forecaster.embed, prepare)
    def embed(
        self, df: Any, *, ids: Iterable[Any] | None = None, pooling: str = "mean", **options: Unpack[PrepareKeywords]
    ) -> pd.DataFrame:
        return _ask(Forecaster.embed, locals())

    @documented_by(Forecaster.influence, prepare)
    def influence(
        self,
        df: Any,
        *,
        within: Any = None,
        types: Iterable[Any] | None = None,
        num_samples: int = 200,
        seed: int | None = None,
        **options: Unpack[PrepareKeywords],
    ) -> pd.DataFrame:
        return _ask(Forecaster.influence, locals())

    @passes_on(FitOptions, ReadingOptions, keeps_rest=True)
    def fit(
        self,
        train: Any,
        validation: Any = None,
        *,
        max_seconds: float | None = None,
        seed: int = 0,
        **options: Unpack[FitKeywords],
    ) -> SurFForEventForecasting:
        """A new model, fine-tuned on `train`. This one is not changed.

        A log with dates trains all three networks, a table of counts the count network, and sequences of plain numbers
        the next-event network. Each keeps its new weights only if they validate better, and
        `training_record["networks"]` says what each question gained.

        It also takes the options of `load_events`, and any `SurFConfig` setting, such as `head="spline"`. These,
        `validation` and the options from `loss_schedule` to `on_validation` concern the next-event network.

        Args:
            train, validation: Like `context`.
            max_seconds: Stop by then, with the best weights so far. The networks share it.
            networks: Which to train, of "next_event", "horizon" and "count".
            loss_schedule: "likelihood", or one of the paper's: "equal", "staged" or "hybrid".
            from_scratch: Start from random weights.
            learning_rate: AdamW's peak rate; by default 2e-3, or 1e-3 in cycles, or 3e-3 for untrained weights.
            restart_steps: Train in the paper's cosine cycles: the first this long, and each later one twice as long.
                By default a shipped checkpoint holds its rate, and ends with a moving average of its weights.
            batch_events: About how many events a step predicts.
            patience: Stop after this many validations without a new best.
            validation_share: What is held out of `train` when no validation data is given.
            on_validation: Called with the step and the validation metrics.
            output_dir: Save the result here. A stopped run leaves its work there, and the same call resumes it.
            device: Where to train; by default the model's GPU, or else any.
            workers: Processes that build batches ahead of their steps; by default none on a CPU.
            calendar: False ignores the calendar, which is otherwise learned from dates, with `holidays` and `closed`.
            drivers: As in `predict_counts`. The model does not keep them, so give them again when you forecast.
        """
        from surf_hf.training.finetuning import fit  # Accelerate is slow to import

        return fit(self, train, validation, max_seconds=max_seconds, seed=seed, **options)


def _ask(question: Callable[..., pd.DataFrame], arguments: dict[str, Any]) -> pd.DataFrame:
    """Prepares a forecaster and asks it one question. `arguments` are all those of the model's method of that name."""
    model, df, options = (arguments.pop(name) for name in ("self", "df", "options"))
    return getattr(model.prepare(df, by=arguments.get("by"), **options), question.__name__)(**arguments)


predict_df = SurFForEventForecasting.predict_df  # released as surf_hf.forecasting.frames.predict_df
AutoModel.register(SurFConfig, SurFForEventForecasting, exist_ok=True)
