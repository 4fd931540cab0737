"""Law 12, and what a forecaster does with new events and with its folder."""

import errno
import io
import json
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support import tiny_model

from surf_hf import CheckpointError, Forecaster, InputError, RepeatedBatchError, SurFForEventForecasting
from surf_hf.clock.rate_fit import RateFit
from surf_hf.features.horizon.population import Population
from surf_hf.forecasting import histories
from surf_hf.forecasting.horizon import horizons
from surf_hf.forecasting.updating import StaleFitWarning
from surf_hf.reading.report import ReadingWarning
from surf_hf.sequences import canonical_order
from surf_hf.serialization import saved_folder

START, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta("1D")
IDS = {"horizon": "14d", "next_event": False}


@cache
def shipped():
    return SurFForEventForecasting.from_pretrained("surf-glq-loo")


def promotions(days=200, coming=None):
    table = pd.DataFrame({"time": pd.date_range(START, periods=days), "promotion": np.arange(days) % 11 < 3})
    return table if coming is None else table.assign(promotion=table.promotion.where(table.index < 140, coming))


OPTIONS = {"drivers": promotions(), "holidays": "GB", "attribute_columns": "region"}


@cache
def shop(seed=0, days=140, size=120):
    """Customers of unequal pace, half of whom leave. A promotion doubles their orders."""
    rng = np.random.default_rng(seed)
    born = rng.uniform(-50, days, size).clip(0)
    left = np.where(rng.random(size) < 0.5, born + rng.exponential(50, size), days).clip(max=days)
    ids = np.arange(size).repeat(rng.poisson(rng.gamma(2, 0.4, size) * (left - born)))
    times = rng.uniform(born[ids], left[ids])
    log = pd.DataFrame({"id": ids + 1000, "time": START + pd.to_timedelta(times, "D").round("s")})
    log["type"], log["value"] = rng.choice(["tea", "jam", "oil"], len(log)), rng.lognormal(2, 0.5, len(log)).round(2)
    log["region"] = np.array(["north", "south"])[ids % 2]
    return log[(times.astype(int) % 11 < 3) | (rng.random(len(log)) < 0.5)].sort_values("time", ignore_index=True)


def split(log, day):
    return log[log.time < START + day * DAY], log[log.time >= START + day * DAY]


def answers(forecaster):
    return [forecaster.predict_df(**IDS), forecaster.predict_counts(horizon=5, by="type"), forecaster.explain()]


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one.reset_index(drop=True), other.reset_index(drop=True), rtol=1e-4, atol=1e-6)


@pytest.fixture(scope="module")
def prepared():
    return shipped().prepare(shop(), **OPTIONS)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    tiny_model().prepare(split(shop(), 136)[0]).save(folder := tmp_path_factory.mktemp("saved"))
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "shop")


def test_a_forecaster_saved_or_not_answers_as_the_models_own_call(prepared, tmp_path):
    model, log = shipped(), shop()
    own = [model.predict_df(log, **IDS, **OPTIONS), model.predict_counts(log, horizon=5, by="type", **OPTIONS)]
    own.append(model.explain(log, **OPTIONS))
    prepared.save(tmp_path)
    assert_same(answers(prepared), own)
    assert_same(answers(Forecaster.load(tmp_path)), own)
    assert {path.suffix for path in tmp_path.rglob("*.*")} <= {".json", ".parquet", ".safetensors", ""}


def test_an_ids_answer_does_not_depend_on_the_ids_asked_with_it(prepared):
    question = {"horizon": "14d", "remaining": False, "quantiles": [0.5]}
    whole = prepared.predict_df(**question).set_index("id")
    some, log = whole.index[[40, 3, 77]], shop()
    for found in (
        prepared.predict_df(ids=some, **question),
        prepared.predict_df(events=log[log.id.isin(some)], **question),
    ):
        assert [*found.columns[1:]] == [*whole.columns]
        assert_same([found.set_index("id").loc[some].select_dtypes(float)], [whole.loc[some].select_dtypes(float)])


def test_the_history_of_a_stranger_with_a_new_type_is_forecast(prepared):
    log = shop()
    own = log[log.id == log.id.iloc[-1]]
    stranger = own.assign(id=7, type=own.type.where(own.index != own.index[0], "honey"))
    found, known = (prepared.predict_df(events=each, horizon="14d").iloc[0] for each in (stranger, own))
    assert found.id == 7
    assert found.count_mean == pytest.approx(known.count_mean, rel=0.2)


def test_a_what_if_equals_the_models_own_call_and_fits_nothing(prepared, monkeypatch):
    options = OPTIONS | {"drivers": promotions(coming=True)}
    own = [shipped().predict_df(shop(), **IDS, **options), shipped().predict_counts(shop(), horizon=5, **options)]
    answers(prepared)
    for kind, name in ((RateFit, "of"), (Population, "fit")):
        monkeypatch.setattr(kind, name, None)
    on, off = (promotions(coming=each).iloc[140:] for each in (True, False))
    assert_same([prepared.predict_df(**IDS, drivers=on), prepared.predict_counts(horizon=5, drivers=on)], own)
    assert own[1].count_mean.sum() / prepared.predict_counts(horizon=5, drivers=off).count_mean.sum() > 1.6


def test_a_loaded_or_updated_forecaster_fits_nothing(tmp_path, monkeypatch):
    shipped().prepare(split(shop(), 136)[0]).save(tmp_path)
    for kind, name in ((RateFit, "of"), (Population, "fit")):
        monkeypatch.setattr(kind, name, None)
    loaded = Forecaster.load(tmp_path)
    for forecaster in (loaded, loaded.update(split(shop(), 136)[1])):
        assert forecaster.predict_df(**IDS).count_mean.sum() > 100
        assert forecaster.predict_counts(horizon=14).count_mean.sum() > 100


@pytest.mark.parametrize("seed", range(2))
def test_a_plain_update_is_near_a_refit_which_is_as_prepared_on_the_whole_log(seed):
    log = shop(seed, size=300)
    is_new = (log.time >= START + 133 * DAY) | (np.random.default_rng(seed).random(len(log)) < 0.01)  # some are late
    first, whole = shipped().prepare(log[~is_new]), shipped().prepare(pd.concat([log[~is_new], log[is_new]]))
    before = first.predict_df(**IDS)
    assert_same(answers(first.update(log[is_new], refit=True)), expected := answers(whole))
    plain = first.update(log[is_new])
    assert plain.now == whole.now == log.time.max()
    for found, right in zip(answers(plain)[:2], expected[:2], strict=True):
        assert found.count_mean.sum() == pytest.approx(right.count_mean.sum(), rel=0.05)
    assert_same([first.predict_df(**IDS)], [before])


def test_updates_one_by_one_and_through_a_folder_equal_one_update(folder):
    old, new = split(shop(), 136)
    at_once = Forecaster.load(folder).update(new)
    for batch in split(new, 138):
        Forecaster.update_saved(folder, batch)
    assert_same(answers(Forecaster.load(folder)), answers(at_once))
    assert Forecaster.update_saved(folder, None, refit=True).log.event_count == len(old) + len(new)
    assert_same(answers(Forecaster.load(folder)), answers(at_once.model.prepare(shop())))


def test_an_updates_answers_do_not_depend_on_what_was_asked_before_it():
    old, new = split(shop(), 126)
    new = new.assign(type=new.type.mask(new.time.dt.day_of_week > 4, "tea"))
    asked, unasked = (
        shipped().prepare(old.assign(type=old.type.mask(old.time.dt.day_of_week > 4, "jam"))) for _ in "ab"
    )
    asked.predict_counts(horizon=5, by="type")
    assert_same(*([each.update(new).predict_counts(horizon=7, by="type")] for each in (asked, unasked)))


def test_what_followed_now_is_forgotten_so_that_an_update_can_bring_it():
    log, now = shop(), START + 136 * DAY
    updated = shipped().prepare(log, now=now).update(log[log.time > now], refit=True)
    assert updated.log.event_count == len(log)
    assert updated.now == log.time.max()


def test_a_row_of_a_table_takes_the_place_of_its_blank():
    table = pd.DataFrame({"time": pd.date_range(START, periods=60), "count": 50.0 + np.arange(60) % 7})
    first = shipped().prepare(table.assign(count=table["count"].mask(table.index >= 57)), count_column="count")
    found = first.update(table[57:], refit=True).predict_counts(horizon=7)
    assert_same([found], [shipped().predict_counts(table, count_column="count", horizon=7)])


def test_a_ticket_that_comes_again_once_closed_is_not_opened_twice():
    created = pd.date_range(START, periods=80, freq="12h")
    tickets = pd.DataFrame({"ticket": range(80), "created": created, "closed": created + DAY})
    first = tickets.assign(closed=tickets.closed.where(tickets.index < 78))
    found = shipped().prepare(first, id_column="ticket", step_columns=["created", "closed"]).update(tickets[78:])
    assert found.log.lengths.tolist() == [2] * 80


def test_a_batch_is_not_taken_twice(folder):
    old, new = split(shop(), 136)
    Forecaster.update_saved(folder, new)
    loaded = Forecaster.load(folder)
    for again in (new.sample(frac=1, random_state=0), split(old, 135)[1], old):
        with pytest.raises(RepeatedBatchError, match="already been added"):
            loaded.update(again)
    with pytest.warns(ReadingWarning, match="already in the log"):
        loaded.update(pd.concat([new, new.tail(1).assign(time=START + 141 * DAY)]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda new: new.drop(columns="value"), "lack 'value'"),
        (lambda new: new.assign(colour="red"), "add 'colour'"),
        (lambda new: new.assign(time=new.time.dt.tz_localize("Asia/Tokyo")), "time zone"),
    ],
)
def test_new_events_of_another_shape_are_refused_and_change_nothing(folder, change, cause):
    before = (folder / "forecaster.json").read_text()
    with pytest.raises(InputError, match=cause):
        Forecaster.update_saved(folder, change(split(shop(), 136)[1]))
    assert (folder / "forecaster.json").read_text() == before


def test_a_long_run_of_plain_updates_warns_and_now_only_moves_forward():
    old, new = split(shop(), 90)
    first = shipped().prepare(old)
    with pytest.warns(StaleFitWarning, match="refit=True"):
        first.update(new)
    with pytest.raises(InputError, match="forward"):
        first.update(None, now=START + 50 * DAY)
    with pytest.raises(InputError, match="without `drivers`"):
        first.predict_counts(drivers=promotions())


@pytest.mark.parametrize(
    "log",
    [
        shop().assign(id=lambda log: log.id.where(log.index % 9 > 0).astype("Int64")),
        shop().assign(
            id=lambda log: pd.Categorical("c" + log.id.astype(str)),
            time=lambda log: log.time.dt.tz_localize("Asia/Tokyo"),
        ),
        shop().assign(time=lambda log: (log.time - START) / DAY).drop(columns=["value", "type"]),
        shop()[["time"]],
    ],
    ids=["blank ids", "categories in a zone", "plain numbers", "one stream"],
)
def test_any_kind_of_log_comes_back_from_its_folder(log, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        first = tiny_model().prepare(log[:-20]).update(log[-20:])
    first.save(tmp_path)
    question = {"horizon": "auto", "next_event": False}
    found, right = ([f.predict_df(**question), f.predict_counts(horizon=3)] for f in (Forecaster.load(tmp_path), first))
    assert_same(found, right)


def test_a_full_disk_at_any_file_leaves_the_last_good_folder(folder, monkeypatch):
    write, newer = saved_folder.write_file, Forecaster.load(folder).update(split(shop(), 136)[1])
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for room in range(100):
        written = []

        def limited(path, content, room=room, written=written):
            written.append(write(path, content if len(written) < room else content[:10]))
            if len(written) > room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return path

        monkeypatch.setattr(saved_folder, "write_file", limited)
        try:
            newer.save(folder)
        except CheckpointError as error:
            assert "No space left" in str(error)
            assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
        else:
            break
    assert room > 5
    assert Forecaster.load(folder).now == newer.now


@pytest.mark.slow
def test_an_update_that_is_killed_leaves_a_folder_that_loads_and_takes_it_again(folder, tmp_path):
    old, new = split(shop(), 136)
    new.to_parquet(tmp_path / "new.parquet")
    program = """
import os, pathlib, sys
from surf_hf import Forecaster
pathlib.Path.replace = lambda *_: os.kill(os.getpid(), 9)
Forecaster.update_saved(*sys.argv[1:])
"""
    assert subprocess.run([sys.executable, "-c", program, folder, tmp_path / "new.parquet"]).returncode == -9
    assert Forecaster.load(folder).log.event_count == len(old)
    assert Forecaster.update_saved(folder, new).log.event_count == len(old) + len(new)
    assert len(list(folder.glob("added_events-*"))) == 1


def test_updates_at_once_lose_nothing(folder):
    old, new = split(shop(), 136)
    stale = Forecaster.load(folder)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda part: Forecaster.update_saved(folder, new[part::4]), range(4)))
    with pytest.raises(CheckpointError, match="saving would lose them"):
        stale.update(new[:3]).save(folder)
    assert Forecaster.load(folder).log.event_count == len(old) + len(new)


def test_threads_share_a_forecaster(prepared):
    fresh, expected = shipped().prepare(shop(), **OPTIONS), answers(prepared)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(answers, [fresh] * 3):
            assert_same(found, expected)


def test_batches_on_several_threads_give_the_answers_of_one(prepared, monkeypatch):
    def ask():
        return [
            prepared.predict_df(horizon="14d").select_dtypes(float),
            prepared.sample_df(horizon="14d", num_samples=3),
        ]

    expected, before = ask(), torch.get_num_threads()
    monkeypatch.setattr(histories, "MAX_BATCH", 40)
    torch.set_num_threads(2)
    try:
        assert_same(ask(), expected)
        assert prepared.histories().in_batches(lambda _: torch.get_num_threads()) == [2, 1, 1]
        with ThreadPoolExecutor(1) as pool:
            assert torch.get_num_threads() == pool.submit(torch.get_num_threads).result() == 2
    finally:
        torch.set_num_threads(before)


def test_a_damaged_or_newer_folder_gets_a_clear_error(folder, tmp_path):
    for path in [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]:
        content = path.read_bytes()
        path.write_bytes(content[: len(content) // 2])
        with pytest.raises(CheckpointError, match="is damaged"):
            Forecaster.load(folder)
        path.unlink()
        with pytest.raises(CheckpointError, match=r"is damaged|not a saved forecaster"):
            Forecaster.load(folder)
        path.write_bytes(content)
    manifest = folder / "forecaster.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(CheckpointError, match=r"format 99.*Upgrade"):
        Forecaster.load(folder)
    with pytest.raises(CheckpointError, match="not a saved forecaster"):
        Forecaster.update_saved(tmp_path / "nowhere", shop())
    assert not (tmp_path / "nowhere").exists()


def test_a_save_leaves_other_files_alone(prepared, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    prepared.save(tmp_path)
    prepared.save(tmp_path)
    assert Path(tmp_path / "notes.txt").read_text() == "mine"
    assert len(list(tmp_path.glob("model-*"))) == 1


def test_a_large_log_is_compared_with_a_sample_of_its_ids(monkeypatch):
    log = shop(size=600)
    whole = shipped().predict_df(log, **IDS)
    monkeypatch.setattr(canonical_order, "MAX_COMPARED_IDS", 250)
    monkeypatch.setattr(horizons, "MAX_SUMMED", 150)
    found, shuffled = (shipped().predict_df(each, **IDS) for each in (log, log.sample(frac=1, random_state=0)))
    assert found.count_mean.sum() == pytest.approx(whole.count_mean.sum(), rel=0.05)
    assert (found.event_probability - whole.event_probability).abs().mean() < 0.03
    np.testing.assert_allclose(shuffled.set_index("id").count_mean[found.id], found.count_mean, rtol=1e-4)


def test_polars_in_gives_polars_out_on_request():
    polars = pytest.importorskip("polars")
    log = polars.from_pandas(shop())
    assert isinstance(shipped().predict_counts(log, horizon=2), pd.DataFrame)
    found = shipped().prepare(log, frame_type="input")
    assert found.predict_df(**IDS)["id"].dtype == polars.Int64
    assert found.predict_counts(horizon=2, by="id")["id"][-1] == "(new ids)"


def test_samples_agree_with_the_table_and_share_their_luck(prepared):
    """Law 13, for ids."""
    table, samples = prepared.predict_df(**IDS).set_index("id"), prepared.sample_df(horizon="14d", num_samples=2000)
    by_id = samples.groupby("id")
    for name in ("count", "value"):
        errors = (by_id[name].mean() - table[f"{name}_mean"]) / (
            by_id[name].sem() + 0.01 * table[f"{name}_mean"].mean()
        )
        assert errors.abs().max() < 4
        for level in (0.1, 0.5, 0.9):
            quantiles = table[f"{name}_q{round(100 * level)}"][samples.id].to_numpy()
            assert (samples[name] < 0.97 * quantiles).groupby(samples.id).mean().max() < level + 0.05
            assert (samples[name] <= 1.03 * quantiles).groupby(samples.id).mean().min() > level - 0.05
    assert ((samples["count"] > 0).groupby(samples.id).mean() - table.event_probability).abs().max() < 0.04
    assert ((samples["count"] == 0) == (samples.value == 0)).mean() > 0.999
    assert samples.groupby("sample")["count"].sum().var() > 1.1 * by_id["count"].var().sum()
    some = prepared.sample_df(horizon="14d", num_samples=2000, ids=table.index[5:8])
    np.testing.assert_allclose(some, samples[samples.id.isin(table.index[5:8])], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("unit", [1, 0.37])
def test_a_tables_series_are_forecast_as_predict_counts_does_however_large_their_counts(unit):
    levels, days = np.array([3, 40, 2e7]), pd.date_range(START, periods=90)
    counts = np.random.default_rng(0).poisson(levels, (90, 3)).ravel() * unit
    table = pd.DataFrame({"time": days.repeat(3), "id": [7, 8, 9] * 90, "count": counts})
    forecaster = shipped().prepare(table, count_column="count")
    found, by_id = forecaster.predict_df(horizon="14d"), forecaster.predict_counts(horizon=14, by="id")
    np.testing.assert_allclose(
        found.count_mean, by_id.groupby("id", sort=False).count_mean.sum().loc[found.id], rtol=0.01
    )
    np.testing.assert_allclose(found.count_mean, 14 * levels * unit, rtol=0.12)
    np.testing.assert_allclose(found.events, table.groupby("id")["count"].sum())
    assert (found.event_probability > 0.95).all()
    assert ((found.count_q10 < found.count_mean) & (found.count_mean < found.count_q90)).all()


def test_customers_rows_of_daily_counts_give_about_the_answer_of_their_events():
    log = shop(size=400)[["id", "time"]].assign(time=lambda log: log.time.dt.floor("D"))
    log = log[np.random.default_rng(0).random(len(log)) < 0.2]
    table = (3 * log.value_counts()).reset_index()
    found, right = shipped().predict_df(table, count_column="count", **IDS), shipped().predict_df(log, **IDS)
    found = found.set_index("id").loc[right.id]
    assert found.count_mean.sum() == pytest.approx(3 * right.count_mean.sum(), rel=0.1)
    assert np.abs(found.event_probability.to_numpy() - right.event_probability).mean() < 0.03


def test_a_weekly_row_that_holds_now_is_not_read():
    table = pd.DataFrame({"time": pd.date_range(START, periods=40, freq="7D"), "count": [700.0] * 30 + [7e4] * 10})
    found = shipped().predict_df(table, count_column="count", now=table.time[30], **IDS).iloc[0]
    assert found.events == 30 * 700
    assert found.count_mean == pytest.approx(1400, rel=0.05)


def test_order_lines_with_quantities_are_counted_in_units_by_both_calls():
    forecaster = shipped().prepare(shop()[["id", "time"]].assign(quantity=10), count_column="quantity")
    by_id = forecaster.predict_counts(horizon=14, by="id")
    known = by_id.count_mean[by_id.id != "(new ids)"].sum()
    assert known == pytest.approx(forecaster.predict_df(**IDS).count_mean.sum(), rel=0.05)


def test_a_what_if_on_a_table_leaves_its_last_day_as_it_was():
    table = promotions(135).assign(count=lambda rows: np.where(rows.promotion, 300, 100))  # its last day is promoted
    first = shipped().prepare(table[["time", "count"]], count_column="count", drivers=promotions())
    assert_same([first.predict_counts(horizon=7, drivers=promotions()[135:])], [first.predict_counts(horizon=7)])


def test_drivers_that_are_columns_of_the_log_come_with_an_update_and_a_second_count_warns():
    table = promotions(140).assign(count=lambda rows: np.where(rows.promotion, 300, 100))
    old = table[:130]
    first = shipped().prepare(old, count_column="count", drivers=old)
    found = first.update(io.StringIO(table[130:].to_csv(index=False)), refit=True)
    assert_same([found.explain()], [shipped().explain(table, count_column="count", drivers=table)])
    with pytest.warns(ReadingWarning, match="already have a count"):
        first.update(table[129:].assign(count=5))


def test_another_model_takes_over_an_updated_forecaster_with_each_event_once(folder):
    old, new = split(shop(), 136)
    found = shipped().prepare(Forecaster.load(folder).update(new[:9])).update(new[9:])
    assert found.log.event_count == len(old) + len(new)
    assert str(folder.parent) not in (folder / "forecaster.json").read_text()
