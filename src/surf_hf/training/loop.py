"""The training loop."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from surf_hf.devices import forked_generators, seed_generators
from surf_hf.errors import NumericalError
from surf_hf.features.batches import Arrays, to_tensors
from surf_hf.modeling.modeling_surf import SurFPreTrainedModel, evaluating
from surf_hf.modeling.next_event.loss import LOSS_PARTS
from surf_hf.training.accelerators import (
    AnyAccelerator,
    agreed_stop,
    count_workers,
    from_main_process,
    prefetched,
    prepare_model,
)
from surf_hf.training.launching import deferred_signals
from surf_hf.training.settings import TrainingSettings
from surf_hf.training.state import Progress, TrainingState

logger = logging.getLogger(__name__)
PARTS = ("loss", *LOSS_PARTS)


def accumulate_gradients(model: nn.Module, batches: Sequence[Arrays], accelerator: AnyAccelerator) -> dict[str, float]:
    """Backpropagate the loss per event of the global batch, of which `batches` is this process's share.

    Returns the global loss, its parts and `events`.
    """
    counts = [int((batch["next_types"] >= 0).sum()) for batch in batches]
    events = int(accelerator.reduce(torch.tensor(sum(counts), device=accelerator.device), "sum"))
    parts = torch.zeros(len(PARTS), device=accelerator.device)
    for number, (batch, count) in enumerate(zip(batches, counts, strict=True)):
        with accelerator.no_sync(model) if number < len(batches) - 1 else nullcontext():
            output = model(**to_tensors(batch, accelerator.device))
            share = max(count, 1) / max(events, 1)
            # Accelerate averages over processes and accumulation steps; shares of the events replace both.
            undo = accelerator.num_processes * accelerator.gradient_accumulation_steps
            accelerator.backward(output["loss"] * share * undo)
        parts += torch.stack([output[name].detach() for name in PARTS]) * share
    return dict(zip(PARTS, accelerator.reduce(parts, "sum").tolist(), strict=True)) | {"events": events}


def validation_loss(model: SurFPreTrainedModel, batches: Sequence[Arrays]) -> dict[str, float]:
    """The loss and its parts per event, with `nll`, the unweighted joint negative log-likelihood."""
    with evaluating(model):
        outputs = [model(**to_tensors(batch, model.device)) for batch in batches]
    events = max(sum(int(output["num_events"]) for output in outputs), 1)
    means = {name: sum(float(o[name]) * max(int(o["num_events"]), 1) for o in outputs) / events for name in PARTS}
    return means | {"nll": means["time_loss"] + means["survival_loss"] + means["type_loss"]}


class TrainingRun:
    """Trains a model in place. Batches and dropout depend on the step alone, so a resumed run repeats exactly.

    Args:
        batches: This process's batches for a step; their gradients are accumulated.
        validate: Gives the model's validation metrics, of which "loss" decides what is best.
        state_path: Where to save the run, and to resume it from if the file exists. With it, Ctrl-C or SIGTERM
            ends the run after the present step, and the caller must then heed `stop_signal`.
        identity: What a saved run must match; `defaults` stand in for settings that are newer than that run.
        workers: Processes that build batches ahead of their steps; by default none on a CPU.
        on_validation: Called with the step and the metrics.
        assemble: Makes a step's batches from what `batches` gave for it, in the training process and not in a worker.
    """

    def __init__(
        self,
        model: SurFPreTrainedModel,
        batches: Callable[[int], Sequence[Arrays]],
        validate: Callable[[SurFPreTrainedModel], dict[str, float]],
        settings: TrainingSettings,
        accelerator: AnyAccelerator,
        *,
        state_path: Path | None = None,
        identity: dict[str, Any] | None = None,
        defaults: dict[str, Any] | None = None,
        workers: int | None = None,
        on_validation: Callable[[int, dict[str, float]], None] | None = None,
        assemble: Callable[[int, Any], Sequence[Arrays]] = lambda _, batches: batches,
    ) -> None:
        self.model, self.batches, self.validate = model, batches, validate
        self.settings, self.accelerator = settings, accelerator
        self.state_path, self.on_validation, self.assemble = state_path, on_validation, assemble
        self.workers = count_workers(workers, accelerator.device)
        model.encoder.gradient_checkpointing |= settings.gradient_checkpointing
        self.wrapped_model = prepare_model(model.train(), accelerator)
        self.state = TrainingState(model, settings.build_optimizers(model), identity or {}, defaults or {})
        self.validation_seconds, self.stop_signal = 0.0, 0
        if settings.average_decay:
            self.state.copies["average"] = self._weights()
        if state_path is not None and state_path.exists():
            self.state.load(state_path)
            logger.info("Resuming from step %d.", self.state.progress.step)

    def run(self, *, show_progress: bool = True) -> Progress:
        settings, progress = self.settings, self.state.progress
        self.started = time.monotonic() - progress.seconds
        hidden = not (show_progress and self.accelerator.is_main_process)
        with (
            deferred_signals(self.state_path is not None) as self.stop_request,
            prefetched(self.batches, range(progress.step, settings.steps), self.workers) as batches,
            forked_generators(self.accelerator.device),
            tqdm(total=settings.steps, initial=progress.step, disable=hidden, unit="step", mininterval=1) as bar,
        ):
            if not progress.validations:
                self._validate()
            while not self._should_stop():
                metrics = self._step(self.assemble(progress.step, batches(progress.step)))
                bar.update()
                if progress.step % settings.validate_every == 0:
                    self._validate()
                if progress.step % settings.save_every == 0:
                    self._save()
                bar.set_postfix(loss=metrics["loss"], validation=progress.validations[-1]["loss"], refresh=False)
            if self.stop_signal:
                self._save()  # before a validation that an unbroken run would not have made
            if progress.validations[-1]["step"] != progress.step and (settings.keep_best or not self.stop_signal):
                self._validate()
            if not self.stop_signal:
                self._save()
        final = self.state.copies.get("best") or self.state.copies.get("average")
        if final:
            self.model.load_state_dict(final)
        self.accelerator.unwrap_model(self.wrapped_model, keep_fp32_wrapper=False).eval()
        return progress

    def _should_stop(self) -> bool:
        settings, progress = self.settings, self.state.progress
        progress.seconds = time.monotonic() - self.started
        if progress.step >= settings.steps or progress.stale_validations >= (settings.patience or math.inf):
            return True
        # Room is left for one more step and for the last validation. Processes must agree on when to stop.
        needed = progress.seconds * (1 + 1 / (progress.step + 1)) + self.validation_seconds
        is_late = needed > (settings.max_seconds or math.inf)
        must_stop, self.stop_signal = agreed_stop(is_late, self.stop_request, self.accelerator)
        return must_stop

    def _step(self, batches: Sequence[Arrays]) -> dict[str, float]:
        settings, progress = self.settings, self.state.progress
        seed = hash((settings.seed, progress.step, self.accelerator.process_index)) % 2**63
        seed_generators(seed, self.accelerator.device)
        self.model.zero_grad()
        metrics = accumulate_gradients(self.wrapped_model, batches, self.accelerator)
        rate = settings.rate_at(progress.step)
        gradients = {name: p.grad for name, p in self.model.named_parameters() if p.grad is not None}
        norm = nn.utils.get_total_norm(gradients.values())
        progress.step += 1
        if not (math.isfinite(metrics["loss"]) and norm.isfinite()):
            self._skip(metrics, gradients)
            return metrics

        nn.utils.clip_grads_with_norm_(self.model.parameters(), settings.max_gradient_norm, norm)
        for optimizer in self.state.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = rate * group.get("pace", 1)
            optimizer.step()
        if settings.average_decay:
            average = self.state.copies["average"]
            for name, weight in self.model.state_dict().items():
                average[name].lerp_(weight, max(1 - settings.average_decay, 4 / (progress.step + 4)))
        progress.events += int(metrics["events"])
        progress.bad_steps_in_a_row = 0
        logged = metrics | {"learning_rate": rate, "gradient_norm": float(norm)}
        self.accelerator.log({f"train/{name}": value for name, value in logged.items()}, step=progress.step)
        return metrics

    def _skip(self, metrics: dict[str, float], gradients: dict[str, Tensor]) -> None:
        progress = self.state.progress
        progress.skipped_steps += 1
        progress.bad_steps_in_a_row += 1
        causes = [name for name in LOSS_PARTS if not math.isfinite(metrics[name])]
        causes += [f"the gradient of {name}" for name, value in gradients.items() if not value.isfinite().all()]
        cause = f"{causes[0] if causes else 'the gradient norm'} is not finite"
        self.accelerator.log({"train/skipped_steps": progress.skipped_steps}, step=progress.step)
        if progress.bad_steps_in_a_row >= self.settings.max_bad_steps:
            raise NumericalError(
                f"Training stopped at step {progress.step} after {progress.bad_steps_in_a_row} bad steps in a row: "
                f"{cause}. Lower the learning rate, or check the data for extreme gaps."
            )
        logger.warning("Skipped step %d: %s.", progress.step, cause)

    def _weights(self) -> dict[str, Tensor]:
        return {name: weight.clone() for name, weight in self.model.state_dict().items()}

    def _validate(self) -> None:
        began, progress, current = time.monotonic(), self.state.progress, self._weights()
        self.model.load_state_dict(self.state.copies.get("average", current))
        metrics = from_main_process(self.validate(self.model), self.accelerator)
        progress.validations.append({"step": progress.step, "seconds": time.monotonic() - self.started, **metrics})
        progress.stale_validations += 1
        if metrics["loss"] < progress.best_loss:
            progress.best_loss, progress.best_step, progress.stale_validations = metrics["loss"], progress.step, 0
            if self.settings.keep_best:
                self.state.copies["best"] = self._weights()
        self.model.load_state_dict(current)
        self.accelerator.log({f"validation/{name}": value for name, value in metrics.items()}, step=progress.step)
        self.validation_seconds = time.monotonic() - began
        if self.on_validation is not None:
            self.on_validation(progress.step, metrics)

    def _save(self) -> None:
        if self.state_path is not None and self.accelerator.is_main_process:
            self.state.save(self.state_path)
