"""Laws 9 and 10 of docs/method.md, and laws 1 and 8 for drivers and attributes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dated_logs import MONDAY, shoppers, tickets
from support import tiny_model

NOW = MONDAY + pd.Timedelta(119, "D")


@pytest.fixture(scope="module", params=["shipped", "random"])
def model(request, shipped):
    return shipped if request.param == "shipped" else tiny_model()


def assert_same(found, expected, keys):
    found, expected = (table.set_index(keys).sort_index() for table in (found, expected))
    for name, column in expected.select_dtypes(["number", "timedelta"]).items():
        unit = pd.Timedelta(1, "D") if column.dtype.kind == "m" else 1
        np.testing.assert_allclose(found[name] / unit, column / unit, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("seed", range(2))
def test_shuffling_rows_and_renaming_ids_changes_no_answer(model, seed):
    log = shoppers(60, 5, seed=seed)
    log = log.assign(time=log.time.dt.floor("D"), plan=log.id % 3).drop_duplicates(["time", "id"])
    # Ids that came once, on one day, differ in nothing but their names.
    log = pd.concat([log, log.tail(1).assign(id=100), log.tail(1).assign(id=101)])
    other = log.sample(frac=1, random_state=seed).assign(id=lambda rows: 500 - rows.id)

    def renamed(table):
        return table.assign(id=[name if isinstance(name, str) else 500 - name for name in table.id])

    asked = {"horizon": "10d", "attribute_columns": ["plan"]}
    assert_same(renamed(model.predict_df(other, **asked)), model.predict_df(log, **asked), "id")
    for by in ("type", "id", None):
        found, expected = (
            model.predict_counts(rows.drop(columns="plan"), freq="1d", horizon=3, by=by) for rows in (other, log)
        )
        assert_same(renamed(found) if by == "id" else found, expected, ["time", by] if by else "time")


@pytest.mark.parametrize("options", [{}, {"by": "type"}, {"timezone": "Europe/Paris", "now": "2025-03-24"}])
def test_hours_days_and_weeks_add_up_to_one_total(model, options):
    log, asked = shoppers(), {"horizon": "14d", "now": NOW} | options
    tables = [model.predict_counts(log, freq=freq, **asked) for freq in ("1h", "1d", "W")]
    # A fortnight of hours is an hour longer than one of days if the clocks go forward.
    tables = [table[table.time < table.time[0] + pd.DateOffset(days=14)] for table in tables]
    hours, days, weeks = (
        table.groupby(options.get("by", 0 * table.index))[["count_mean", "value_mean"]].sum() for table in tables
    )
    np.testing.assert_allclose(hours, days, rtol=0.01)
    np.testing.assert_allclose(weeks, days, rtol=0.01)


@pytest.mark.parametrize(
    ("log", "now"), [(shoppers(), NOW), (tickets(), MONDAY + pd.Timedelta(95, "D"))], ids=["shop", "desk"]
)
@pytest.mark.parametrize("freq", ["6h", "1d"])
def test_by_id_and_predict_df_give_a_known_id_one_mean_and_leave_room_for_new_ones(model, log, now, freq):
    each = model.predict_df(log, now=now, horizon="9d", next_event=False).set_index("id")
    parts = (
        model.predict_counts(log, now=now, freq=freq, horizon="9d", by="id").groupby("id", sort=False).count_mean.sum()
    )
    np.testing.assert_allclose(parts[list(each.index)], each.count_mean, rtol=0.03)
    assert each.count_mean.sum() < model.predict_counts(log, now=now, horizon="9d").count_mean.sum()
    assert (each.count_mean >= each.event_probability - 1e-12).all()


def test_dates_alone_agree_too_when_both_calls_cover_the_same_days(model):
    log = shoppers().assign(time=lambda rows: rows.time.dt.floor("D"))
    each = model.predict_df(log, horizon="7d", next_event=False).set_index("id").count_mean
    parts = model.predict_counts(log, freq="1d", horizon=7, by="id").groupby("id", sort=False).count_mean.sum()
    np.testing.assert_allclose(parts[list(each.index)], each, rtol=0.03)


@pytest.mark.parametrize("options", [{}, {"attrition": False}, {"now": "last"}, {"id_column": False}])
def test_leaving_out_the_next_event_changes_no_other_column(model, options):
    log = shoppers(30, 4, 60)
    whole, short = (model.predict_df(log, horizon="7d", next_event=wanted, **options) for wanted in (True, False))
    assert list(short) == [name for name in whole if not name.startswith(("next_", "wait_"))]
    pd.testing.assert_frame_equal(short, whole[list(short)])


def test_of_what_follows_now_only_the_drivers_within_the_horizon_are_read(model):
    rng, now = np.random.default_rng(0), MONDAY + pd.Timedelta(90, "D")
    log, days = shoppers(40, 15), pd.date_range(MONDAY, periods=130)
    drivers = pd.DataFrame({"time": days, "heat": rng.normal(20, 5, 130), "sale": rng.random(130) < 0.3})
    log = log[log.time.dt.floor("D").isin(days[drivers.sale]) | (rng.random(len(log)) < 0.5)].assign(
        plan=lambda rows: rows.id % 3
    )
    is_later = log.time > now
    other_log = log.assign(
        plan=log.plan.mask(is_later, 77), value=log.value.astype(object).mask(is_later & (log.id == 3), "n/a")
    )
    other_drivers = drivers.assign(heat=drivers.heat.mask(days > now + pd.Timedelta(30, "D"), 900))
    pairs = ((log, drivers), (other_log, other_drivers))
    with warnings.catch_warnings(action="ignore"):
        assert_same(
            *(
                model.predict_df(rows, now=now, horizon="7d", drivers=table, attribute_columns="plan")
                for rows, table in pairs
            ),
            "id",
        )
        assert_same(
            *(model.predict_counts(rows, now=now, horizon="7d", drivers=table) for rows, table in pairs), "time"
        )


def test_attributes_that_say_nothing_do_no_harm(shipped):
    rng, log = np.random.default_rng(0), tickets(300)
    useless = {
        "noise": rng.normal(size=300),
        "unique": [f"ref {n}" for n in range(300)],
        "sparse": rng.choice(["a", "b", None], 300),
    }
    described = log.assign(**{name: np.asarray(column)[log.id] for name, column in useless.items()})
    described.loc[described.id == log.id.iloc[-1], "sparse"] = "never seen"
    plain = shipped.predict_df(log, remaining=True, next_event=False)
    found = shipped.predict_df(described, remaining=True, next_event=False, attribute_columns=list(useless))
    assert_same(found, plain, "id")
