"""The training objective and its parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from transformers.utils import ModelOutput

from surf_hf.features.batches import calendar_part
from surf_hf.modeling.layers import places_of
from surf_hf.modeling.next_event.waits import WaitDistribution

LOSS_PARTS = ("time_loss", "survival_loss", "type_loss", "gap_loss", "value_loss", "horizon_loss", "count_loss")
VALUE_SURPRISE = 1e-3  # a density that every value has, so that no outlier rules a step


@dataclass
class SurFOutput(ModelOutput):
    """The next event's parts are their sums over the batch divided by `num_events`.

    Args:
        loss: `time_loss_weight * (time_loss + survival_loss) + type_loss_weight * type_loss
            + gap_loss_weight * gap_loss + value_loss_weight * value_loss + horizon_loss + count_loss`.
        time_loss: Λ(gap) - log λ(gap), in the data's own unit.
        survival_loss: Λ of the silence up to the end of an observation window.
        type_loss: Cross-entropy of the type, given the gap.
        gap_loss: Squared error of the expected gap over the mean squared gap; 0 unless it has a weight.
        num_events: The events that were predicted, or else the ids or periods.
        value_loss: Negative log density of the log value, given the type.
        horizon_loss: Of the network that forecasts each id after a cut.
        count_loss: Of the network that forecasts counts by period.
        last_hidden_state: The encoder's state after each event, `[batch, events, hidden]`. This and the fields below
            need a batch from `SurFCollator`, and are 0 where its `event_mask` is false.
        hidden_states: The states before each Transformer layer, and then `last_hidden_state`, if they were asked for.
        time_nll: The negative log-likelihood of the wait after each event, `[batch, events]`; 0 where none is known.
        mark_logits: The logits of the type that follows each event, given its wait, `[batch, events, types]`.
    """

    loss: Tensor | None = None
    time_loss: Tensor | None = None
    survival_loss: Tensor | None = None
    type_loss: Tensor | None = None
    gap_loss: Tensor | None = None
    num_events: Tensor | None = None
    value_loss: Tensor | None = None
    horizon_loss: Tensor | None = None
    count_loss: Tensor | None = None
    last_hidden_state: Tensor | None = None
    hidden_states: tuple[Tensor, ...] | None = None
    time_nll: Tensor | None = None
    mark_logits: Tensor | None = None


def time_nll(
    waits: WaitDistribution, calendar: tuple[WaitDistribution, Tensor] | None, outcome: Mapping[str, Tensor]
) -> Tensor:
    """Returns the NLL of each wait, or of the silence that ends a window, `[positions]`.

    `outcome` is from `training_example`. `calendar` has the waits on that clock, and its logits, where there is one.
    """
    happened, timed, tied = outcome["next_types"] >= 0, ~outcome["waits"].isnan(), outcome["tied"]
    terms = _log_likelihoods(waits, outcome, happened, tied, 0.0)
    if calendar is not None:
        (calendar_waits, logits), second = calendar, calendar_part(outcome)
        dated = places_of(outcome["has_calendar"], logits.shape[0])
        others = _log_likelihoods(calendar_waits, second, happened[dated], tied[dated], second["log_rates"])
        log_weights = nn.functional.logsigmoid(torch.stack([-logits, logits]))
        terms = terms.index_copy(1, dated, torch.logaddexp(terms[:, dated] + log_weights[0], others + log_weights[1]))
    tie_widths = torch.where(tied & timed, outcome["waits"], 1.0).log().float()
    return torch.where(timed, terms[1] - terms[0] + tie_widths, 0.0)


def _rows_with(mask: Tensor) -> Tensor | None:
    """Returns the rows worth computing, or None if there are none. An exported graph computes them all."""
    if torch.compiler.is_exporting():
        return torch.arange(mask.shape[0], device=mask.device)
    return rows if len(rows := mask.nonzero()[:, 0]) else None


def _log_likelihoods(
    waits: WaitDistribution, outcome: Mapping[str, Tensor], happened: Tensor, tied: Tensor, log_rates: Tensor | float
) -> Tensor:
    """Returns the log-likelihoods, `[2, positions]`, of what followed and of the silence known to come first."""
    timed = ~outcome["waits"].isnan()
    observed = torch.where(timed[:, None], outcome["waits"][:, None], waits.location.exp())
    followed = waits.log_density(observed)[:, 0] + log_rates
    known = torch.zeros_like(followed)
    is_bounded, is_silent = timed & (tied | ~happened), timed & (outcome["silences"] > 0)
    if (rows := _rows_with(is_bounded)) is not None:
        cumulative = waits.take(rows).cumulative(observed[rows])[:, 0]
        bounded = torch.where(tied[rows], (1e-20 - torch.expm1(-cumulative)).log(), -cumulative)
        followed = torch.where(is_bounded, followed.index_copy(0, rows, bounded), followed)
    if (rows := _rows_with(is_silent)) is not None:
        silent = -waits.take(rows).cumulative(outcome["silences"][rows, None])[:, 0]
        known = torch.where(is_silent, known.index_copy(0, rows, silent), known)
    return torch.stack([followed, known])


def gap_loss(waits: WaitDistribution, outcome: Mapping[str, Tensor]) -> Tensor:
    """Returns the squared error of the expected gap, summed over events and relative to each stacked example."""
    known = ~outcome["waits"].isnan() & (outcome["next_types"] >= 0) & outcome["has_gap_loss"]
    if (rows := _rows_with(known)) is None:
        return waits.floor.new_zeros(())
    expected, gaps = (torch.where(known[rows], x, 0.0) for x in (waits.take(rows).mean()[:, 0], outcome["waits"][rows]))
    examples, zeros = outcome["opens_example"].cumsum(0)[rows] - 1, torch.zeros_like(outcome["waits"])
    parts = (expected - gaps).square(), gaps.square(), known[rows].to(gaps.dtype)
    errors, sizes, counts = (zeros.index_add(0, examples, part) for part in parts)
    relative = errors / torch.where(counts > 0, sizes, 1.0)
    # Beyond the error of predicting zero it grows as a logarithm, so that no misleading context rules a step.
    return (counts * (relative.clamp(max=1) + relative.clamp(min=1).log())).sum().float()


def value_loss(weights: Tensor, outcome: Mapping[str, Tensor]) -> Tensor:
    """Returns the summed NLL of the values, from the `[events, components]` weights of `NextValue`."""
    densities = (weights * outcome["value_densities"]).sum(1) / ((weights * outcome["value_evidence"]).sum(1) + 1e-12)
    return -(densities + VALUE_SURPRISE).log().sum()
