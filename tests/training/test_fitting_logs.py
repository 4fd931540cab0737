import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from logs import customers, office
from scipy import stats
from support import random_sequences, tiny_model

from surf_hf import CheckpointError, InputError, SurFForEventForecasting
from surf_hf.cli import main
from surf_hf.clock.calendar import Calendar
from surf_hf.clock.holidays import Holidays
from surf_hf.errors import TrainingInterrupted
from surf_hf.reading import EventLog, read_log
from surf_hf.sequences.cutting import token_times
from surf_hf.sequences.streams import Streams, ranges
from surf_hf.serialization.checkpoint_files import to_arrays
from surf_hf.training import fit_job, launching, loop
from surf_hf.training.fit_job import is_beyond_noise
from surf_hf.training.next_event.folds import later_folds
from surf_hf.training.own_log import cuts, fitting
from surf_hf.training.own_log.fitting import compared, errors_of
from surf_hf.training.transfer import network_of

LOG = customers(80, leaving=0.15)
QUICK = {"max_steps": 3, "batch_events": 64}
load = SurFForEventForecasting.from_pretrained


@pytest.fixture(autouse=True)
def few_cuts(monkeypatch):
    monkeypatch.setattr(cuts, "CUTS_IN_A_FOLD", 1)
    monkeypatch.setattr(cuts, "FAR_CUTS", 1)


@pytest.fixture
def any_gain_counts(monkeypatch):
    """The further weights have moved, the better they validate."""
    start = tiny_model().state_dict()

    def metrics(model, *_):
        loss = -sum(float((w - start[name]).abs().sum()) for name, w in model.state_dict().items() if name in start)
        return {"loss": loss, "nll": loss, "is_better": 1.0}

    monkeypatch.setattr(fitting, "Comparison", lambda *_: metrics)
    monkeypatch.setattr("surf_hf.training.next_event.fitting.validation_loss", metrics)


def sales(days=400):
    rng = np.random.default_rng(0)
    promotion = rng.random(days) < 0.15
    counts = rng.poisson(2e6 * (1 + promotion))
    return pd.DataFrame({"time": pd.date_range("2023-01-01", periods=days), "sold": counts, "promotion": promotion})


def changed_networks(model):
    start = tiny_model().state_dict()
    weights = model.state_dict().items()
    return {network_of(name) for name, weight in weights if not torch.equal(weight, start.get(name, weight))}


def test_a_table_of_counts_trains_the_count_network_alone_and_its_forecasts_improve(monkeypatch, tmp_path):
    monkeypatch.setitem(fitting.LEARNING_RATES, "count", 0.03)
    monkeypatch.setattr(EventLog, "expanded", lambda log: pytest.fail("The table was expanded."))
    table, reading = sales(), {"count_column": "sold", "ignore_columns": ["promotion"]}
    tuned = tiny_model().fit(table[:340], drivers=table[["time", "promotion"]], max_steps=30, **reading)
    record = tuned.training_record
    assert changed_networks(tuned) == {"count"} == set(record["networks"]) and tuned.memory is None
    assert record["networks"]["count"]["gains"]["period_counts"] > 0.05
    assert (record["options"]["drivers"], record["random_networks"]) == (["promotion"], ["horizon"])

    def loss(model):
        found = model.predict_counts(table[:340], horizon=60, drivers=table[["time", "promotion"]], **reading)
        errors = table.sold[340:].to_numpy()[:, None] - found[["count_q10", "count_q50", "count_q90"]].to_numpy()
        return np.maximum(errors * [0.1, 0.5, 0.9], errors * [-0.9, -0.5, -0.1]).mean()

    tuned.save_pretrained(tmp_path)
    assert loss(load(tmp_path)) < 0.95 * loss(tiny_model())
    card = (tmp_path / "README.md").read_text()
    assert "Count network: new weights kept. Change in validation error: counts by period -" in card


def test_weights_that_do_worse_are_not_kept(monkeypatch, shipped):
    monkeypatch.setitem(fitting.LEARNING_RATES, "horizon", 0.3)
    log = LOG.assign(plan=np.where(LOG.user % 2, "basic", "full"))
    tuned = shipped.fit(log, networks="horizon", attribute_columns=["plan"], max_steps=3)
    entry = tuned.training_record["networks"]["horizon"]
    assert not entry["kept"] and entry["gains"]["id_counts"] < 0
    torch.testing.assert_close(tuned.state_dict(), shipped.state_dict(), rtol=0, atol=0)


def test_a_gain_must_be_beyond_noise_hold_far_ahead_and_cost_no_question():
    before = pd.DataFrame({"a": np.full(7, 10.0), "b": np.full(7, 2.0), "absent": 0.0})
    steady = np.array([0.9, 0.91, 0.89, 0.9, 0.92, 0.88, 0.9])
    found = compared(before, before.mul(steady, axis=0))
    assert found == pytest.approx({"loss": -0.1, "is_better": 1, "gain/a": 0.1, "gain/b": 0.1})
    lucky, near_only, slight = [0.3, 1.05, 1, 1.02, 0.97, 1, 0.9], [*steady[:6], 1.01], [0.999] * 7
    for factors in (lucky, near_only, slight):
        found = compared(before, before.mul(factors, axis=0))
        assert found["loss"] < 0 and not found["is_better"]
    assert not compared(before, before * [0.5, 1.05, 1])["is_better"]
    for gains in np.random.default_rng(0).normal(1, 1, (30, 6)):
        assert is_beyond_noise(gains) == (stats.ttest_1samp(gains, 0, alternative="greater").pvalue < 0.025)


def test_where_no_id_ends_growing_surer_of_that_is_no_gain(monkeypatch):
    staying, model = cuts.LogCuts("horizon", read_log(customers(40, leaving=0.01)), Calendar()), tiny_model()
    episode = staying.episode(staying.validation_windows()[-1][0], np.random.default_rng(0))
    episode["id_finished"][:] = 0
    forward = model.horizon_network.forward

    def error(hazard):
        def with_hazard(*inputs):
            found = forward(*inputs)
            return replace(found, last_hazards=torch.full_like(found.last_hazards, hazard))

        monkeypatch.setattr(model.horizon_network, "forward", with_hazard)
        return errors_of(model, episode)["id_remaining"]

    assert error(1e-4) == error(1e-3) < error(0.05) / 10


@pytest.mark.parametrize("network", ["horizon", "count"])
def test_no_training_episode_depends_on_the_part_that_is_validated_on(network):
    whole = cuts.LogCuts(network, read_log(LOG), Calendar())
    other = cuts.LogCuts(network, read_log(LOG), Calendar())
    is_later = other.events.times >= other.split
    other.events = replace(other.events, times=other.events.times + 1e5 * is_later)
    for step in range(4):
        np.testing.assert_equal(*(fitting.EpisodePool(each, 0, 0, None)(step) for each in (whole, other)))
    assert min(window.now for group in whole.validation_windows() for window in group) >= whole.split


def test_the_next_event_of_a_whole_log_is_validated_on_its_latest_events():
    log = read_log(LOG)
    streams, times = Streams.of(log, log.labels), token_times(log)
    train, held, folds = later_folds(streams, times, tiny_model().config.input_spec, 0.2, 6)
    train, held, *folds = (np.sort(times[ranges(p.first_target, p.end) + 1]) for p in (train, held, *folds))
    assert train.max() < held.min() and len(train) + len(held) == len(LOG) - LOG.user.nunique()
    assert len(held) / (len(train) + len(held)) == pytest.approx(0.2, abs=0.01)
    np.testing.assert_array_equal(np.concatenate(folds), held)


@pytest.mark.slow
def test_a_fit_that_is_interrupted_in_each_network_ends_as_an_unbroken_one(tmp_path, monkeypatch, any_gain_counts):
    unbroken, step, steps = tiny_model().fit(LOG, **QUICK), loop.TrainingRun._step, []
    assert changed_networks(unbroken) == {"next_event", "count", "horizon"}

    def interrupted(run, batches):
        steps.append(run.state.progress.step)
        if steps[-1] == 1:
            signal.raise_signal(signal.SIGTERM)
        return step(run, batches)

    monkeypatch.setattr(loop.TrainingRun, "_step", interrupted)
    for trained in (["next_event"], ["next_event", "count"], ["next_event", "count", "horizon"]):
        with pytest.raises(TrainingInterrupted):
            tiny_model().fit(LOG, output_dir=tmp_path, **QUICK)
        assert changed_networks(load(tmp_path)) == set(trained)
    resumed = tiny_model().fit(LOG, output_dir=tmp_path, **QUICK)
    assert steps == [0, 1, 2] * 3 and not list(tmp_path.glob("*state*"))
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), rtol=0, atol=0)


def test_a_fit_with_other_drivers_does_not_resume(tmp_path, monkeypatch):
    table, step = sales(200), loop.TrainingRun._step
    monkeypatch.setattr(loop.TrainingRun, "_step", lambda *a: signal.raise_signal(signal.SIGTERM) or step(*a))
    options = {"count_column": "sold", "output_dir": tmp_path}
    with pytest.raises(TrainingInterrupted):
        tiny_model().fit(table, drivers=table, **options)
    table["promotion"] = ~table.promotion
    with pytest.raises(CheckpointError, match="checksum of the drivers"):
        tiny_model().fit(table, drivers=table, **options)


def test_the_networks_share_max_seconds(monkeypatch):
    now, step = [0.0], loop.TrainingRun._step
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: now[0])})
    for module in ("loop", "fit_job", "finetuning"):
        monkeypatch.setattr(f"surf_hf.training.{module}.time", clock)
    monkeypatch.setattr(loop.TrainingRun, "_step", lambda *a: now.append(now.pop() + 1) or step(*a))
    networks = tiny_model().fit(LOG, max_seconds=10, batch_events=64).training_record["networks"]
    assert [entry["steps"] for entry in networks.values()] == list(np.multiply(2, [*fit_job.TIME_SHARES.values()]))
    assert now == [10]


def test_what_cannot_be_trained_is_said():
    networks = tiny_model().fit(office(weeks=1), max_steps=1).training_record["networks"]
    assert networks["count"] == networks["horizon"] == {"kept": False, "obstacle": "the log is too short"}
    assert list(tiny_model().fit(random_sequences(0), max_steps=1).training_record["networks"]) == ["next_event"]
    with pytest.warns(UserWarning, match="`head` concerns the next-event network"):
        tiny_model().fit(sales(20), count_column="sold", head="moe")
    with pytest.raises(InputError, match="networks must be some of"):
        tiny_model().fit(LOG, networks=["counts"])


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_format_trains_its_next_event_network_and_refuses_the_new_options(version, caplog):
    old, log = tiny_model(format_version=version), LOG.assign(plan=LOG.user % 2)
    assert list(old.fit(LOG, max_steps=1).training_record["networks"]) == ["next_event"]
    assert ("the count network has random weights" in caplog.text) == (version == 2)
    for option in (
        {"networks": "count"},
        {"attribute_columns": ["plan"]},
        {"drivers": sales(900)[["time", "promotion"]]},
    ):
        with pytest.raises(InputError, match="needs a checkpoint of format 3"):
            old.fit(log, **option)


@pytest.mark.parametrize("has_drivers", [False, True])
def test_the_remembered_rate_is_saved_whole_with_its_holidays_and_peak_days(tmp_path, has_drivers):
    rng, days = np.random.default_rng(0), pd.date_range("2021-01-01", "2024-12-31")
    is_peak, is_holiday = (days.month == 2) & (days.day == 14), (days.month == 7) & (days.day == 4)
    rain = rng.random(len(days)) < 0.2
    counts = rng.poisson(3 * np.where(is_peak, 15, 1) * np.where(is_holiday, 8, 1) * (1 + rain * has_drivers))
    log = pd.DataFrame({"time": days.repeat(counts) + pd.to_timedelta(rng.random(counts.sum()), "D")})
    drivers = pd.DataFrame({"time": days, "rain": rain}) if has_drivers else None
    tuned = tiny_model().fit(log, holidays="US", drivers=drivers, networks="next_event", max_steps=1, batch_events=64)
    tuned.save_pretrained(tmp_path)
    loaded = load(tmp_path)
    np.testing.assert_equal(*(to_arrays(each.memory, each.config.format) for each in (loaded, tuned)))

    def wait(model, day):
        return model.next_event([pd.Timestamp(f"2025-{day} 01:00")], holidays="US").cdf("1h")

    for special, usual in (("02-14", "02-21"), ("07-04", "07-18")):
        assert wait(loaded, special) == pytest.approx(wait(tuned, special))
        moments = [pd.Timestamp(f"2025-{day} 12:00").timestamp() for day in (special, usual)]
        clock = tuned.memory.clock.recall_or_fit(loaded.memory.clock, [], Calendar(holidays=Holidays("US")))
        assert np.divide(*clock.rate(np.array(moments))) > 4


def test_the_command_says_what_each_network_gained(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launching, "tune_process", lambda: None)
    tiny_model().save_pretrained("base")
    LOG.to_csv("log.csv", index=False)
    sales(200).to_csv("sales.csv", index=False)
    words = ["finetune", "--model", "base", "--max-steps", "1", "--output-dir", "mine"]
    assert main([*words, "log.csv"]) == 0
    lines, card = capsys.readouterr().out.splitlines()[:3], (tmp_path / "mine" / "README.md").read_text()
    assert [line.partition(" network: ")[0] for line in lines] == ["Next-event", "Count", "Horizon"]
    assert "each id's mean count" in lines[2] and all(line in card for line in lines)
    assert main([*words, "sales.csv", "--count-column", "sold", "--drivers", "sales.csv"]) == 0
    assert load("mine").training_record["options"]["drivers"] == ["promotion"]
    assert capsys.readouterr().out.startswith("Count network: ")
