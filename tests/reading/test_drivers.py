import io
import warnings

import numpy as np
import pandas as pd
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import read_log, read_rows
from surf_hf.reading.drivers import (
    DriverRangeWarning,
    DriverWarning,
    UnknownDriverWarning,
    read_drivers,
    read_with_drivers,
)

pytestmark = pytest.mark.filterwarnings("error::surf_hf.reading.drivers.DriverWarning")

DAYS = pd.date_range("2024-01-01", periods=120)
LOG = read_log(pd.DataFrame({"time": DAYS}))
BERLIN = read_log(pd.DataFrame({"time": DAYS.tz_localize("Europe/Berlin")}))
SHOPS = read_log(
    pd.DataFrame({"time": DAYS, "Product": ["tea", "jam"] * 60, "shop": [41, 41, 7] * 40}),
    type_column="Product",
    id_column="shop",
)


def wall(text):
    return pd.Timestamp(text).timestamp()


def value_at(driver, moment):
    """None where no stretch holds."""
    assert (driver.starts < driver.ends).all()
    assert (driver.starts[1:] >= driver.ends[:-1]).all()
    time = wall(moment)
    for value in driver.values[(driver.starts <= time) & (time < driver.ends)]:
        return driver.labels[int(value)] if driver.kind == "category" else value
    return None


def read(source, log=LOG, **hints):
    return read_drivers(io.StringIO(source) if isinstance(source, str) else source, log, **hints)


def only(source, log=LOG, **hints):
    (driver,) = read(source, log, **hints).columns
    return driver


def spans(driver):
    return [
        tuple(str(pd.Timestamp(edge, unit="s"))[5:16].removesuffix(" 00:00") for edge in pair)
        for pair in zip(driver.starts, driver.ends, strict=True)
    ]


def in_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index(frame.time.dt.strftime("%Y-%m-%d").rename(None)).drop(columns="time"),
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: pd.concat([frame, frame]),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.set_index("time").to_dict("index"),
        lambda frame: frame.to_csv(index=False),
        lambda frame: "Plan\n\n" + frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
        in_polars,
    ],
)
def test_every_shape_of_table_reads_alike(shape):
    heat, sale, sky = np.arange(20) / 4, np.arange(20) % 3 == 0, ["sun", "rain"] * 10
    drivers = read(shape(pd.DataFrame({"time": DAYS[:20], "heat": heat, "sale": sale, "sky": sky}))).columns
    assert [(d.name, d.kind) for d in drivers] == [("heat", "number"), ("sale", "flag"), ("sky", "category")]
    for driver, cells in zip(drivers, (heat, sale, sky), strict=True):
        assert [value_at(driver, day + pd.Timedelta("23h")) for day in DAYS[:21]] == [*cells, None]


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["yes", "No", ""], "flag", [1, 0, None]),
        (["x", None, "X"], "flag", [1, None, 1]),
        (["TRUE", "FALSE", "n/a"], "flag", [1, 0, None]),
        ([True, None, False], "flag", [1, None, 0]),
        ([1.0, np.nan, 0.0], "flag", [1, None, 0]),
        (["15%", "0", "2,5 %"], "number", [15, 0, 2.5]),
        (["21.5 °C", "−3 °C", "-"], "number", [21.5, -3, None]),
        (["$1,200.50", "(3.10)", "€ 2"], "number", [1200.5, -3.1, 2]),
        (["950 €", "1.200 €", "15.000 €"], "number", [950, 1200, 15_000]),
        (["$1,200", "$2,567", "$3,100"], "number", [1200, 2567, 3100]),
        (["0", "a", "b"], "category", ["0", "a", "b"]),
        (["Rain", "rain ", "sun"], "category", ["Rain", "Rain", "sun"]),
        (["2 for 1", "3 for 2", "2 for 1"], "category", ["2 for 1", "3 for 2", "2 for 1"]),
        (pd.Categorical([3, 5, 3]), "category", ["3", "5", "3"]),
    ],
)
def test_cells(cells, kind, values):
    driver = only({"time": DAYS[:3], "x": cells})
    assert (driver.kind, [value_at(driver, day) for day in DAYS[:3]]) == (kind, values)


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        (
            pd.date_range("2024-01-01", periods=6, freq="15min"),
            ("01-01", "01-01 00:15"),
            ("01-01 01:15", "01-01 01:30"),
        ),
        (pd.date_range("2024-01-01", periods=7, freq="7D").delete(3), ("01-01", "01-08"), ("02-12", "02-19")),
        (pd.date_range("2024-01-01", periods=6, freq="MS"), ("01-01", "02-01"), ("06-01", "07-01")),
        (pd.date_range("2024-01-01", periods=6, freq="ME"), ("01-01", "02-01"), ("06-01", "07-01")),
        (pd.date_range("2024-01-01", periods=6, freq="BME"), ("01-01", "02-01"), ("06-01", "07-01")),
        (pd.date_range("2024-01-01", periods=6, freq="QE"), ("01-01", "04-01"), ("04-01", "07-01")),
        (pd.period_range("2024-01", periods=6, freq="M"), ("01-01", "02-01"), ("06-01", "07-01")),
        ([f"2024-0{month}" for month in range(1, 7)], ("01-01", "02-01"), ("06-01", "07-01")),
        ([f"{m} 2024" for m in ("Jan", "Feb", "Mar", "Apr", "May", "June")], ("01-01", "02-01"), ("06-01", "07-01")),
        ([f"2024-0{month}-15" for month in range(1, 7)], ("01-15", "02-15"), ("06-15", "07-15")),
    ],
)
def test_a_row_of_a_regular_table_holds_for_one_step(times, first, last):
    found = spans(only({"time": times, "price": np.arange(6) + 2}))
    assert (found[0], found[-1]) == (first, last)


def test_times_in_parts_and_weeks_named_by_their_end():
    assert spans(only("year,month,price\n2024,1,3\n2024,2,4\n2024,3,5"))[1] == ("02-01", "03-01")
    assert spans(only("year,month,sale\n2024,2,1")) == [("02-01", "03-01")]
    assert spans(only({"date": DAYS[[0, 0, 0]], "hour": [7, 8, 9], "x": [2, 3, 4]}))[0] == (
        "01-01 07:00",
        "01-01 08:00",
    )
    assert spans(only({"week ending": DAYS[6:27:7], "price": [2, 3, 4]}))[0] == ("01-01", "01-08")


@pytest.mark.parametrize("days", [DAYS[4::7], DAYS[DAYS.day == 1], DAYS[[3, 17]], DAYS[[3, 13, 23]], DAYS[[3, 4, 50]]])
@pytest.mark.parametrize("columns", [{}, {"sale": 1}, {"sale": "x"}, {"sale": "fish"}])
def test_a_list_of_days_stays_one_however_evenly_spaced(days, columns):
    drivers = read(pd.DataFrame({"date": days, **columns}))
    (driver,) = drivers.columns
    on, off = ("fish", "none") if driver.kind == "category" else (1, None)
    assert [value_at(driver, day) for day in DAYS] == [on if is_listed else off for is_listed in DAYS.isin(days)]
    drivers.review(wall(DAYS[0]), wall(DAYS[100]), wall(DAYS[-1]))


def test_a_bare_list_is_named_after_its_file(tmp_path):
    (path := tmp_path / "markets.csv").write_text("2024-01-05\n2024-02-09 14:30\n")
    driver = only(path)
    assert (driver.name, spans(driver)) == ("markets", [("01-05", "01-06"), ("02-09 14:00", "02-09 15:00")])
    assert only(["2024-01-05", "2024-02-09"]).name == "listed day"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("start,end\n2024-01-05,2024-01-07\n2024-02-01,2024-02-01", [("01-05", "01-08"), ("02-01", "02-02")]),
        ([("2024-01-05", "2024-01-07")], [("01-05", "01-08")]),
        ("Valid From,Valid To\n2024-01-05 18:00,2024-01-06 00:00", [("01-05 18:00", "01-06")]),
        ("start,end\n2024-01-05 18:00,2024-01-06", [("01-05 18:00", "01-07")]),
        ("date,start,end\n2024-01-05,22:00,02:30", [("01-05 22:00", "01-06 02:30")]),
        (
            "start date,start time,end date,end time\n2024-01-05,09:00,2024-01-06,17:00",
            [("01-05 09:00", "01-06 17:00")],
        ),
    ],
)
def test_ranges(source, expected):
    assert spans(only(source)) == expected


def test_ranges_with_no_end():
    assert value_at(only("start,end,price\n2024-01-01,2024-01-31,3\n2024-02-01,9999-12-31,4"), "2031-01-01") == 4
    with pytest.warns(DriverWarning, match="'end' is empty at line 3"):
        assert spans(only("start,end\n2024-01-01,2024-01-02\n2024-02-01,"))[1] == ("02-01", "02-02")


def test_overlapping_rows_agree_with_a_count_by_day_in_any_order():
    rng = np.random.default_rng(0)
    starts, lengths = rng.integers(0, 100, 15), rng.permutation(15)
    table = pd.DataFrame({"start": DAYS[starts], "end": DAYS[starts + lengths], "on": rng.random(15) < 0.5})
    table = table.assign(size=rng.normal(size=15), what=rng.choice(["a", "b", "c"], 15))
    shortest_first = list(table.iloc[np.argsort(lengths)].itertuples())
    for rows in (table, table[::-1]):
        with pytest.warns(DriverWarning, match="different values at one time"):
            on, size, what = read(rows).columns
        for day in DAYS:
            expected = [None, None, "none"]
            if held := [row for row in shortest_first if row.start <= day <= row.end]:
                expected = [any(r.on for r in held), pytest.approx(np.mean([r.size for r in held])), held[0].what]
            assert [value_at(driver, day) for driver in (on, size, what)] == expected


def test_zoned_times_move_to_the_logs_clock_and_others_stay():
    hours = pd.date_range("2024-03-30", "2024-10-29", freq="3h", tz="UTC")
    table = pd.DataFrame({"time": hours, "x": np.arange(len(hours)) + 2.0})
    driver = only(table, BERLIN)
    assert (driver.starts[1:] == driver.ends[:-1]).all()
    assert list(driver.starts) == [wall(time) for time in hours.tz_convert("Europe/Berlin").tz_localize(None)]
    assert spans(only(["2024-03-31 02:30"], BERLIN)) == [("03-31 02:00", "03-31 03:00")]
    local = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    assert value_at(only({"time": local, "x": np.arange(6)}, BERLIN), "2024-10-27 02:30") == 2.5
    with pytest.warns(DriverWarning, match="the log's have no zone"):
        assert spans(only({"time": local[:1]})) == [("10-27", "10-28")]


def test_the_log_settles_the_order_of_day_and_month():
    log = read_log(io.StringIO("time\n25/01/2024\n26/03/2024"))
    assert (
        spans(only("date\n01/02/2024", log)) == spans(only("date\n01/02/2024", dayfirst=True)) == [("02-01", "02-02")]
    )


def test_rows_for_one_type_or_id():
    text = "date,{},sale\n2024-01-05,{},1\n2024-01-09,,1\n2024-01-20,gone,1"
    for column, label, scope in [("product", "tea", ("type", "tea")), ("id", "41.0", ("id", "41"))]:
        with pytest.warns(DriverWarning, match="'gone', but the log has no such"):
            drivers = read(text.format(column, label), SHOPS).columns
        assert {d.scope: spans(d) for d in drivers} == {None: [("01-09", "01-10")], scope: [("01-05", "01-06")]}


def test_a_column_goes_by_the_type_or_the_id_that_decides_it():
    rows = pd.MultiIndex.from_product([DAYS[:5], ["tea", "jam"], [41, 7]], names=["time", "Product", "shop"]).to_frame()
    table = rows.assign(price=rows.Product.map({"tea": 2, "jam": 3}), rain=rows.shop * 0.5).reset_index(drop=True)
    found = {(d.name, d.scope[1]): d.values[0] for d in read(table, SHOPS).columns}
    assert found == {("price", "tea"): 2, ("price", "jam"): 3, ("rain", "41"): 20.5, ("rain", "7"): 3.5}


def test_what_is_the_same_for_all_series_is_the_whole_logs_unless_it_could_be_planned():
    rows = pd.MultiIndex.from_product([DAYS[:5], ["tea", "jam"]], names=["time", "Product"]).to_frame(index=False)
    table = rows.assign(heat=rows.time.dt.day + 7, sale=rows.time.dt.day > 3)
    drivers = read(table, SHOPS)
    assert [(d.name, d.scope and d.scope[1]) for d in drivers.columns] == [
        ("heat", None),
        ("sale", "tea"),
        ("sale", "jam"),
    ]
    assert list(drivers.columns[0].values) == [8, 9, 10, 11, 12]
    assert read(table[table.Product == "tea"], SHOPS).columns[0].scope == ("type", "tea")


def test_a_table_of_counts_is_its_own_drivers():
    table = pd.DataFrame({"time": DAYS[:35:7], "sold": [3, 4, 5, 6, None], "revenue": 9.5, "open": 1})
    driver = only(table, read_log(table[:4], count_column="sold"))
    assert (driver.name, spans(driver)[-1]) == ("open", ("01-29", "02-05"))
    file = io.StringIO(table.to_csv(index=False, sep="!"))
    log, drivers = read_with_drivers(file, file, {"count_column": "sold", "separator": "!"})
    assert (log.event_count, log.values, list(drivers.by_name)) == (18, None, ["revenue", "open"])


def test_drivers_keep_the_keys_that_a_question_does_not_ask_for():
    rows = pd.MultiIndex.from_product([DAYS[:9], [1, 2], [*"ab"]], names=["time", "store", "line"]).to_frame(False)
    plan = rows.rename(columns={"line": "Line"}).assign(sale=np.arange(36) % 5 == 0)
    _, drivers = read_with_drivers(rows.assign(n=3), plan, {"count_column": "n"}, by=["store"])
    assert [key.name for key in drivers.by_name["sale"].keys] == ["store", "line"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([f"note {chr(97 + n)}" for n in range(20)], "'odd' has 20 different texts"),
        (DAYS[5:25], "'odd' holds dates"),
        (None, "'odd' is empty"),
        ([[1]] * 20, "'odd' holds lists"),
    ],
)
def test_columns_that_are_no_drivers_are_named(cells, message):
    with pytest.warns(DriverWarning, match=message):
        assert only(pd.DataFrame({"time": DAYS[:20], "odd": cells, "x": np.arange(20)})).name == "x"


@pytest.mark.parametrize("cells", [[2, np.inf, 4, 5], ["2", "oops", "4", "5"], ["2 mm", "3 cm", "4 mm", "5 mm"]])
def test_unreadable_numbers_are_blank(cells):
    with pytest.warns(DriverWarning, match=r"'x' is not a finite number in 1 row.*row 1"):
        assert list(only({"time": DAYS[:4], "x": cells}).values) == [2, 4, 5]


def test_the_names_of_rare_days_leave_the_others_with_none():
    driver = only({"time": DAYS[:9], "event": ["fair", *[None] * 7, "fair"]})
    assert [value_at(driver, day) for day in DAYS[7:10]] == ["none", "fair", None]  # unknown once the table stops


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame({"time": [], "x": []}), "no rows"),
        ({"sale": [1, 0], "price": [2, 3]}, "No column holds dates"),
        ({"time": [1, 2], "price": [2, 3]}, "must hold dates"),
        ({"time": DAYS[:2], "price": [2]}, "do not make a table"),
        ("time,x\n2024-01-01,2\nsoon,3\n2024-01-03,4", r"'soon' \(line 3\)"),
        ("time,x\n2024-01-01,2\n,3\n2024-01-03,4", "empty at line 3"),
        ("date\n01/02/2024", "do not settle it. Write the dates like"),
        ("start,end\n2024-01-05,2024-01-04", "ends before it starts"),
        ({"time": DAYS[:2], "x": ["1,234", "2,345"]}, "decimals or thousands"),
        ({"time": DAYS[:3], "x": [None] * 3}, "'x' is empty"),
    ],
)
def test_bad_tables_are_refused(source, message):
    with pytest.raises(InputError, match=f"`drivers`.*{message}"):
        read(source)


def test_review():
    table = pd.DataFrame({"time": DAYS, "heat": np.arange(120), "sale": np.arange(120) > 110, "price": 3})
    start, now, end = (wall(DAYS[n]) for n in (0, 100, 114))
    read(table[["time", "heat"]][:114]).review(start, now, end)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(table.drop(index=[50, 105, 108])).review(start, now, end)
    steady, missing = (str(warning.message) for warning in caught)
    assert "'sale', 'price' never varied" in steady
    assert "no row for 2024-04-15" in missing
    with pytest.raises(InputError, match="no row in the log's span"):
        read(table[100:]).review(start, now, end)
    with pytest.warns(DriverWarning, match="never 'gala' in the past"):
        read({"date": DAYS[[5, 105]], "event": ["fair", "gala"]}).review(start, now, end)


def test_other_columns_settle_a_decimal_mark():
    def visitors(rows):
        return list(read("date;visitors;heat\n2024-01-01;{}\n2024-01-02;{}".format(*rows)).columns[0].values)

    assert visitors(["2.683;1,5", "950;2,5"]) == visitors(["2,683;1.5", "950;2.5"]) == [2683, 950]
    with pytest.warns(DriverWarning, match="'2.683'.*read as marking decimals"):
        assert visitors(["2.683;1", "950;2"]) == [2.683, 950]


def test_rows_of_units_and_totals_are_left_out():
    with pytest.warns(DriverWarning, match="line 2 .* as units|line 5 .* as totals"):
        assert list(only("date,rain,\n,mm,\n2024-01-01,2,\n2024-01-02,３,\nTotal,5,").values) == [2, 3]


def test_ranges_in_a_spreadsheets_day_numbers():
    with pytest.warns(DriverWarning, match="is read as a spreadsheet's day numbers"):
        assert spans(only("start,end\n45296,45298\n45325,45342")) == [("01-05", "01-08"), ("02-03", "02-21")]


def test_a_list_whose_names_all_differ_is_a_flag():
    with pytest.warns(DriverWarning, match="read as a flag"):
        driver = only({"date": DAYS[::7], "sale": [f"sale {chr(97 + n)}" for n in range(18)]})
    assert (driver.name, driver.kind, spans(driver)[1]) == ("sale", "flag", ("01-08", "01-09"))


def test_a_flag_that_is_never_off_beside_numbers():
    assert read({"time": DAYS, "open": 1, "heat": np.arange(120)}).is_regular
    with pytest.warns(DriverWarning, match="'sale' is never off"):
        _, discount = read({"time": DAYS[4:30:7], "sale": 1, "discount": [10, 20, 10, 15]}).columns
    assert spans(discount)[0] == ("01-05", "01-06")


def test_a_regular_table_that_stops_says_what_is_held_and_what_is_averaged():
    table = pd.DataFrame({"time": DAYS[:100], "price": np.repeat([9, 11], 50), "sale": np.arange(100) % 9 == 0})
    with pytest.warns(
        UnknownDriverWarning, match=r"2024-04-10.*'price' is held at the last value.* 'sale' is averaged"
    ):
        read(table).review(wall(DAYS[0]), wall(DAYS[100]), wall(DAYS[114]))


@pytest.mark.parametrize(("coming", "message"), [(45, "will be 45, but .* between 10 and 20"), (0.15, "like 15%")])
def test_a_coming_value_outside_the_past_is_named(coming, message):
    table = pd.DataFrame({"time": DAYS, "discount": np.r_[np.resize([10, 20], 119), coming]})
    with pytest.warns(DriverRangeWarning, match=message):
        read(table).review(wall(DAYS[0]), wall(DAYS[100]), wall(DAYS[-1]) + 1)


def test_percentages_beside_fractions_are_named_and_read_alike():
    with pytest.warns(DriverWarning, match=r"'15%'.*'0.2'.* read as 20%"):
        assert list(only({"time": DAYS[:4], "off": ["15%", "0", "0.2", "10 %"]}).values) == [15, 0, 20, 10]
    past = read({"time": DAYS[:4], "off": ["15%", "0", "20%", "10%"]})
    with pytest.warns(DriverRangeWarning, match="like '15%' in one table"):
        (driver,) = past.updated(read({"time": DAYS[4:5], "off": [0.25]}, like=past)).columns
    assert list(driver.values) == [15, 0, 20, 10, 25]


def test_an_irregular_list_of_prices_holds_each_until_the_next():
    driver = only({"date": DAYS[[0, 17, 60]], "Unit Price": [3, 4, 3.5]})
    assert [value_at(driver, day) for day in (*DAYS[[16, 17, 59]], "2030-01-01")] == [3, 4, 4, 3.5]
    tea, jam = (
        [value_at(driver, day) for day in DAYS[[0, 30, 119]]]
        for driver in read(
            {"date": DAYS[[0, 17, 5]], "Product": ["tea", "tea", "jam"], "price": [3, 4, 7]}, SHOPS
        ).columns
    )
    assert (tea, jam) == ([3, 4, 4], [None, 7, 7])
    with pytest.warns(DriverWarning, match="usual value, not 0"):
        assert value_at(only({"date": DAYS[[0, 17, 60]], "discount": [10, 20, 15]}), DAYS[30]) is None


def test_weeks_from_resample_are_labelled_by_their_last_day():
    weekly = pd.Series(np.arange(120.0), DAYS, name="heat").rename_axis("time").resample("W").mean()
    assert spans(only(weekly))[0] == spans(only(weekly.to_frame()))[0] == ("01-01", "01-08")
    with pytest.warns(DriverWarning, match="a Sunday, is taken as the first day.*'week ending'"):
        assert spans(only(weekly.reset_index()))[0] == ("01-07", "01-14")
    table = read_rows(weekly.rename("count").to_frame(), count_column="count")
    assert spans(only(weekly.reset_index(), table))[0] == ("01-01", "01-08")


@pytest.mark.parametrize(
    ("times", "first"), [(["2024Q1", "2024Q2"], ("01-01", "04-01")), (["2024-W02", "2024-W03"], ("01-08", "01-15"))]
)
def test_a_time_that_names_a_period_holds_for_all_of_it(times, first):
    assert spans(only({"time": times, "price": [2, 3]}))[0] == first


def test_arrows_dates_and_polars_long_integers():
    table = pd.DataFrame({"time": DAYS[:5].date, "size": [2, 3, 4, 5, 7]}).astype({"time": "date32[pyarrow]"})
    polars = pytest.importorskip("polars")
    for source in (table, polars.from_pandas(table).cast({"size": polars.Int128})):
        assert (spans(driver := only(source))[0], list(driver.values)) == (("01-01", "01-02"), [2, 3, 4, 5, 7])


@pytest.mark.parametrize(("zone", "day"), [("Africa/Cairo", "2024-04-26"), ("America/Santiago", "2024-09-08")])
def test_days_in_a_zone_whose_clocks_skip_midnight(zone, day):
    days = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=3), periods=7)
    zoned = days.tz_localize(zone, nonexistent="shift_forward")
    for times in (days, zoned):
        driver = only({"time": times, "x": np.arange(7) + 2}, read_log(pd.DataFrame({"time": zoned})))
        assert list(driver.starts) == [wall(each) for each in days]


def test_a_few_later_rows_are_read_like_the_table_that_they_continue():
    weeks = DAYS[::7]
    past = read({"time": weeks[:10], "sale": [0, 1] * 5, "sky": ["sun", "none"] * 5, "price": np.arange(10) + 2})
    newer = read({"time": weeks[10:11], "sale": [1], "sky": ["none"], "price": [1]}, like=past)
    drivers = past.updated(newer)
    assert [value_at(driver, DAYS[76]) for driver in drivers.columns] == [1, "none", 1]
    assert [value_at(driver, DAYS[63]) for driver in drivers.columns] == [1, "none", 11]

    plan = read({"time": weeks[8:12], "sale": 1, "sky": "fog"}, like=drivers)
    sale, sky, price = drivers.with_coming(plan, wall(weeks[9])).columns
    assert [value_at(sale, day) for day in DAYS[[62, 63, 83, 84]]] == [0, 1, 1, None]
    assert (value_at(sky, DAYS[62]), value_at(sky, DAYS[63]), value_at(price, DAYS[76])) == ("sun", "fog", 1)
    with pytest.raises(InputError, match="has 'rain', but only the effects of"):
        drivers.with_coming(read({"time": weeks[8:12], "rain": [1, 2, 3, 4]}), wall(weeks[9]))


def test_a_plan_may_be_a_list_but_cannot_bring_a_key():
    past = read({"time": DAYS[:100], "sale": np.arange(100) % 9 == 0}, SHOPS)
    plan = past.with_coming(read({"date": DAYS[[103, 110]], "sale": 1}, SHOPS, like=past), wall(DAYS[100]))
    plan.review(wall(DAYS[0]), wall(DAYS[100]), wall(DAYS[-1]))  # no day is unknown
    assert spans(plan.columns[0])[-2:] == [("04-13", "04-14"), ("04-20", "04-21")]
    for_tea = read({"date": DAYS[[103]], "Product": "tea", "sale": 1}, SHOPS, like=past)
    with pytest.raises(InputError, match="by 'Product', but it was learned for the whole log"):
        past.with_coming(for_tea, wall(DAYS[100]))


def test_a_plan_that_starts_tomorrow_keeps_the_rest_of_today():
    past, now = read({"time": DAYS[:101], "heat": np.arange(101) + 2}), wall("2024-04-10 16:25")
    for first, today in ((101, 102), (100, 7)):
        (heat,) = past.with_coming(read({"time": DAYS[first:], "heat": 7}, like=past), now).columns
        assert value_at(heat, "2024-04-10 20:00") == today


def test_newer_rows_add_to_a_list_and_a_plan_replaces_its_coming_ones():
    past = read({"date": DAYS[[3, 40, 100]], "Product": ["tea", "jam", "tea"], "sale": 1}, SHOPS)
    later = read({"date": DAYS[[110]], "Product": ["jam"], "sale": 1}, SHOPS, like=past)

    def days(drivers):
        return {driver.scope[1]: [start for start, _ in spans(driver)] for driver in drivers.columns}

    assert days(past.updated(later)) == {"tea": ["01-04", "04-10"], "jam": ["02-10", "04-20"]}
    assert days(past.with_coming(later, wall(DAYS[90]))) == {"tea": ["01-04"], "jam": ["02-10", "04-20"]}
