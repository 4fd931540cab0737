import numpy as np
import pandas as pd
import pytest
from scipy import stats

from surf_hf.features.horizon.attributes import AttributeEffects, binnings_of
from surf_hf.features.horizon.survival import WaitCurves
from surf_hf.features.horizon.timers import Renewals
from surf_hf.reading import EventLog, read_log


def test_the_curves_are_scipys_kaplan_meier_for_each_type():
    rng = np.random.default_rng(0)
    types, lives, watched = rng.integers(2, size=3000), rng.random(3000), rng.random(3000)
    lives **= 1 + types
    waits, ended = np.minimum(lives, watched), lives < watched
    curves, points = WaitCurves.fit(types, waits, ended * 1.0, np.ones(3000), 3), np.linspace(0, 0.8, 9)
    for kind in (0, 1):
        known = stats.CensoredData(waits[(types == kind) & ended], right=waits[(types == kind) & ~ended])
        np.testing.assert_allclose(
            curves.survival(np.array(kind), points), stats.ecdf(known).sf.evaluate(points), atol=0.002
        )
    assert (curves.survival(np.array(2), points) == 1).all()


@pytest.mark.parametrize(
    ("step", "coming"),
    [
        (pd.DateOffset(months=1), "2024-03-20"),
        (pd.DateOffset(days=30), "2024-03-18"),
        (pd.DateOffset(weeks=1), "2023-11-17"),
    ],
)
def test_the_next_renewal_keeps_to_the_calendars_months_only_if_the_last_ones_did(step, coming):
    log = read_log(
        pd.DataFrame(
            {"time": [pd.Timestamp("2023-10-20 09:00") + step * n for n in range(5 if "-03" in coming else 4)]}
        )
    )
    renewals = Renewals.of(log, np.array([0]), np.zeros((1, 3)))
    due = pd.Timestamp(f"{coming} 09:00").timestamp()
    np.testing.assert_allclose(renewals.until(due + np.array([[-7200.0, 7200]])), [[0, 1]], atol=0.01)


def test_an_attribute_is_scored_by_other_ids_so_noise_and_unique_values_count_for_nothing():
    rng, size = np.random.default_rng(0), 1500
    urgent = rng.random(size) < 0.3
    outcomes = rng.normal(size=size) - 2 * urgent
    useless = {
        "noise": rng.normal(size=size),
        "unique": pd.Categorical(np.arange(size).astype(str)),
        "blank": np.full(size, np.nan),
    }

    def scored(attributes):
        log = EventLog(
            times=np.zeros(size),
            codes=np.zeros(size, int),
            offsets=np.arange(size + 1),
            labels=["a"],
            attributes=attributes,
        )
        effects = AttributeEffects.fit(log, binnings_of(log), outcomes, np.ones(size), np.arange(size))
        return effects.scores(log, np.arange(size)), effects.explained

    assert scored(useless)[1] == 0
    scores, explained = scored(useless | {"priority": pd.Categorical(np.where(urgent, "urgent", None))})
    assert scores[urgent].mean() - scores[~urgent].mean() == pytest.approx(-2, abs=0.15)
    assert explained == pytest.approx(0.84 / 1.84, abs=0.05)


def test_a_few_late_reopenings_leave_closed_cases_finished_and_a_slow_step_does_not():
    rng = np.random.default_rng(0)
    watched = rng.uniform(0, 1, 4000)

    def levelled(waits):
        ended = waits < watched
        curves = WaitCurves.fit(np.zeros(4000, int), np.minimum(waits, watched), ended * 1.0, np.ones(4000), 1)
        return curves.levelled()[0]

    assert levelled(np.where(rng.random(4000) < 0.005, rng.uniform(0.01, 0.9, 4000), np.inf)) > 0.9
    assert levelled(rng.gamma(4, 0.4, 4000)) < 0.2
