"""Format 1 has only a next-event network, which reads no values, no silences and none of a history's distant past."""

from __future__ import annotations

from typing import Any

from torch import Tensor, nn

from surf_hf.forecasting.horizon.next_events import departures
from surf_hf.legacy.attrition import fitted_departures
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.count.network import CountNetwork
from surf_hf.modeling.horizon.network import HorizonNetwork
from surf_hf.modeling.layers import AddedProjection
from surf_hf.modeling.next_event.waits import ClockChoice, untrained_clock_logits


class AbsentProjection(nn.Module):
    def __init__(self, _inputs: int, outputs: int, **_: Any) -> None:
        super().__init__()
        self.outputs = outputs

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs.new_zeros(*inputs.shape[:-1], self.outputs)


class UntrainedClockChoice(nn.Module):
    def __init__(self, _config: SurFConfig) -> None:
        super().__init__()

    def forward(self, _wall: Tensor, _calendar: Tensor, evidence: Tensor) -> Tensor:
        return untrained_clock_logits(evidence)


REPLACEMENTS = {
    AddedProjection: AbsentProjection,
    ClockChoice: UntrainedClockChoice,
    HorizonNetwork: lambda _config: None,
    CountNetwork: lambda _config: None,
    departures: fitted_departures,
}
