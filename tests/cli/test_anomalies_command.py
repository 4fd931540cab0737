import numpy as np
import pandas as pd
import pytest

from surf_hf import plot_anomalies


@pytest.fixture
def sales():
    """A hundred a day, with none in the week from 11 March."""
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=120)})
    table["count"] = np.random.default_rng(0).poisson(100, 120) * ~table.date.between("2024-03-11", "2024-03-17")
    return table


def test_an_outage_is_told_in_words_unless_the_shop_was_closed(surf, sales):
    command = ("anomalies", sales, "--count-column", "count")
    assert "Dip in all events from 2024-03-11 through 2024-03-17 (7d): no events against " in surf(*command)[1]
    assert "no dip or surge" in surf(*command, "--closed", "2024-03-11..2024-03-17")[1]
    assert "since 2024-04-30, and still going on (3d)" in surf(*command, "--now", "2024-05-03")[1]


def test_the_plot_shades_the_outage_and_draws_what_was_due(shipped, sales):
    pytest.importorskip("matplotlib")
    from matplotlib import dates, figure

    drawn = plot_anomalies(shipped, sales, count_column="count", ax=figure.Figure().subplots())
    for ax in drawn.axes[1:]:
        (shade,), (due,) = ax.patches, ax.lines
        assert (shade.get_x(), shade.get_width()) == (dates.date2num(pd.Timestamp("2024-03-11")), 7)
        assert np.nanmean(due.get_ydata()) == pytest.approx(100, rel=0.1)
    assert len(drawn.axes) == 3
