"""EasyTPP's models, driven as its own runner drives them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

BATCH_SEQUENCES = 64
Batch = dict[str, torch.Tensor]


class Peer:
    """One model of hidden size 64 and two layers, with the library's defaults for everything else."""

    def __init__(self, name: str, labels: list[str], rollout_steps: int = 20) -> None:
        # Imported here, so that the benchmarks with other peers run without it.
        from easy_tpp.config_factory.model_config import ModelConfig
        from easy_tpp.model import BaseModel

        self.numbers = {label: number for number, label in enumerate(labels)}
        config = ModelConfig(
            model_id=name,
            hidden_size=64,
            num_layers=2,
            num_event_types=len(labels),
            num_event_types_pad=len(labels) + 1,
            event_pad_index=len(labels),
            thinning={"num_step_gen": rollout_steps},
            model_specs={"P": 16, "int_backward_variant": True},
        )
        torch.manual_seed(0)
        self.model = BaseModel.generate_model_from_config(config)
        self.optimizer = torch.optim.Adam(self.model.parameters(), lr=1e-2 if name == "S2P2" else 1e-3)

    def batch(self, rows: list[dict[str, Any]]) -> Batch:
        padding = len(self.numbers)
        types = pad_sequence(
            [torch.tensor([self.numbers[mark] for mark in row["mark"]]) for row in rows], True, padding
        )
        gaps = pad_sequence([torch.tensor(np.diff(row["time"], prepend=row["time"][0])).float() for row in rows], True)
        future = torch.ones(types.shape[1], types.shape[1], dtype=torch.bool).triu(1)
        return {
            "time_seqs": gaps.cumsum(1),
            "time_delta_seqs": gaps,
            "type_seqs": types,
            "seq_non_pad_mask": types != padding,
            "attention_mask": future | (types == padding)[:, None],
        }

    def batches(self, rows: list[dict[str, Any]]) -> Iterator[Batch]:
        return (self.batch(rows[first : first + BATCH_SEQUENCES]) for first in range(0, len(rows), BATCH_SEQUENCES))

    def train_step(self, batch: Batch) -> int:
        loss, events = self.model.train().loglike_loss(**batch)
        self.optimizer.zero_grad()
        (loss / events).backward()
        self.optimizer.step()
        return int(events)

    @torch.no_grad()
    def nll(self, batches: list[Batch]) -> float:
        losses, counts = zip(*(self.model.eval().loglike_loss(**batch) for batch in batches), strict=True)
        return float(sum(losses) / sum(counts))

    @torch.no_grad()
    def roll_out(self, batch: Batch) -> None:
        self.model.eval().predict_multi_step_since_last_event(forward=True, **batch)
