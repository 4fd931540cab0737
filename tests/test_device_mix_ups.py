"""Every public call keeps to its model's device, whatever that is and whatever torch's default is."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from logs import office
from matplotlib.figure import Figure
from pretend_gpu import GPU, DeviceMixUp, PretendGPU
from safetensors import safe_open
from support import HEADS, TINY, random_sequences, tiny_model

import surf_hf
from surf_hf.forecasting.next_event import predictive_distribution
from surf_hf.serialization.checkpoint_model import default_checkpoint
from surf_hf.training.pretraining import pretrain
from surf_hf.training.recipe import Recipe

LOG = office(weeks=3, per_day=8, ids=6, values=True)
LONE = LOG.drop(columns="user")
HISTORY = {"marks": LONE.type.tolist(), "values": LONE.amount.to_numpy()}
FEW = {"num_samples": 2, "seed": 0}
RECIPE = {
    "model": TINY,
    "episodes": {"rows": 1, "row_length": 32, "max_context": 300},
    "episodes_per_step": 4,
    "validation_episodes": 4,
    "episode_kinds": {"sequences": 1, "log_events": 1, "horizon": 1, "count": 1},
}
CASES = pd.DataFrame({"opened": LOG.time, "closed": LOG.time + pd.Timedelta("1D")})


def next_event(model):
    event = model.next_event(LONE.time, **HISTORY, now=LONE.time.max() + np.timedelta64(1, "h"))
    for ask in (event.quantile, event.value_quantile, event.log_prob, event.intensity, event.cdf):
        assert np.isfinite(ask([0.5])).all()
    assert event.mean > 0 and event.mark_probs.keys() == event.mark_probs_given(60.0).keys()


def axes():
    return Figure().subplots()


CALLS = {
    "next_event": next_event,
    "forecast": lambda model: model.forecast(LONE.time, **HISTORY, num_events=3, **FEW),
    "score": lambda model: model.score(LOG),
    "to_noise": lambda model: model.to_noise(LONE.time, **HISTORY),
    "from_noise": lambda model: model.from_noise([0.5, 1.0], list("aba"), context=random_sequences(0)),
    "predict_df": lambda model: model.predict_df(LOG, horizon="2d", remaining=True, **FEW),
    "predict_df of one stream": lambda model: model.predict_df(LONE, horizon="2d", **FEW),
    "predict_counts": lambda model: model.predict_counts(LOG, freq="1D", horizon=2, by="type"),
    "sample_df": lambda model: model.sample_df(LOG, horizon="2d", num_samples=2),
    "sample_counts": lambda model: model.sample_counts(LOG, freq="1D", horizon=2, num_samples=2),
    "predict_backlog": lambda model: model.predict_backlog(CASES, horizon=2, step_columns=["opened", "closed"]),
    "embed": lambda model: model.embed(LOG),
    "influence": lambda model: model.influence(LOG, num_samples=2),
    "explain": lambda model: model.explain(LOG, by="type"),
    "find_anomalies": lambda model: surf_hf.find_anomalies(model, LOG),
    "simulate": lambda model: surf_hf.simulate(model, LOG.head(20), seed=0),
    "backtest": lambda model: surf_hf.backtest(model, LOG, num_samples=2),
    "plot_forecast": lambda model: surf_hf.plot_forecast(model, LOG, horizon="2d", ax=axes(), **FEW),
    "plot_counts": lambda model: surf_hf.plot_counts(model, LOG, freq="1D", horizon=2, ax=axes()),
    "plot_effects": lambda model: surf_hf.plot_effects(model, LOG, ax=axes()),
    "plot_intensity": lambda model: surf_hf.plot_intensity(model, LOG, num_events=5, ax=axes()),
    "pipeline": lambda model: surf_hf.EventForecastingPipeline(model=model, device=model.device)(LOG),
    "fit": lambda model: model.fit(LOG, max_steps=2),
}


@contextmanager
def open_on(path, framework, device="cpu"):
    """safetensors knows only real devices."""
    with safe_open(path, framework) as file:
        yield SimpleNamespace(
            metadata=file.metadata, keys=file.keys, get_tensor=lambda key: file.get_tensor(key).to(device)
        )


@contextmanager
def on_gpu(model):
    with PretendGPU(), pytest.MonkeyPatch.context() as patch:
        patch.setattr("surf_hf.training.accelerators.choose_device", lambda _: GPU)
        patch.setattr("surf_hf.training.state.safe_open", open_on)
        assert model.to(GPU).device == GPU
        yield model


@contextmanager
def with_another_default(model):
    with torch.device("meta"):
        yield model


@pytest.fixture(params=[on_gpu, with_another_default])
def placed(request):
    default_checkpoint()  # it is kept once loaded, and "meta" could not hold its weights
    return request.param


@pytest.mark.parametrize("call", CALLS)
def test_a_public_call_keeps_to_the_models_device(placed, call):
    with placed(tiny_model()) as model:
        CALLS[call](model)


@pytest.mark.parametrize("head", HEADS)
def test_so_does_every_head_and_the_papers_architecture(placed, head):
    sequences = random_sequences(0, 2, 8)
    with placed(tiny_model(head=head, clock="linear", recall=False, conformer=True, type_head="intensity")) as model:
        tuned = model.fit(sequences, max_steps=1)
        tuned.forecast(sequences[0]["time"], sequences[0]["mark"], num_events=2, **FEW)
        assert tuned.device == model.device


def test_so_do_pretraining_saving_and_resuming(placed, tmp_path):
    recipe = Recipe.from_dict(RECIPE | {"training": {"steps": 1, "optimizer": "muon"}})  # with AdamW beside it
    with placed(tiny_model()) as model:
        for _ in range(2):
            trained = pretrain(recipe, tmp_path, show_progress=False)
            assert trained.device == model.device


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda tensor: tensor.detach().numpy(), "read as an array"),
        (lambda tensor: (tensor + torch.zeros(tensor.shape)).cpu().numpy(), "both devices"),
    ],
)
def test_a_planted_fault_that_the_cpu_forgives_is_caught(monkeypatch, fault, message):
    monkeypatch.setattr(predictive_distribution, "_array", fault)
    CALLS["to_noise"](tiny_model())
    with on_gpu(tiny_model()) as model, pytest.raises(DeviceMixUp, match=message):
        CALLS["to_noise"](model)
