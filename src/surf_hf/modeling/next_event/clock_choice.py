"""The network's choice, at each event, between the calendar's clock and the wall clock."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from surf_hf.features.next_event.clock_features import NUM_CLOCK_FEATURES
from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.layers import Projection, project

HIDDEN_SIZE = 48
MAX_LOGIT = 9.0


def untrained_clock_logits(evidence: Tensor) -> Tensor:
    """From the context's gain alone, which is where training starts."""
    return 1.5 + 3 * evidence[:, 0]


class ClockChoice(nn.Module):
    def __init__(self, config: SurFConfig) -> None:
        super().__init__()
        self.states = Projection(2 * config.hidden_size, HIDDEN_SIZE, gain=0.5)
        self.evidence = Projection(NUM_CLOCK_FEATURES, HIDDEN_SIZE, gain=1.5)
        self.output = Projection(HIDDEN_SIZE, 1, gain=0.1)

    def forward(self, wall_states: Tensor, calendar_states: Tensor, evidence: Tensor) -> Tensor:
        """[positions] logits for the calendar, from two [positions, hidden] states and the `clock_features`."""
        states = torch.cat([wall_states, calendar_states], 1).to(evidence.dtype)
        hidden = nn.functional.silu(project(self.states, states) + project(self.evidence, evidence))
        logits = untrained_clock_logits(evidence) + 3 * project(self.output, hidden)[:, 0]
        return MAX_LOGIT * (logits / MAX_LOGIT).tanh()
