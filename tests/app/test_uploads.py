import csv
import io
import pickle
from pathlib import Path

import pandas as pd
import pytest

from surf_hf import InputError
from surf_hf.app.example_logs import example_csv
from surf_hf.app.page import FIND, NONE, reading_options, reading_report
from surf_hf.app.uploads import Upload
from surf_hf.cli import main
from surf_hf.formatting import csv_text

TWO_EVENTS = b"time\n2025-01-01\n2025-01-02\n"


def test_a_taken_upload_is_gone_from_the_disk(tmp_path):
    (tmp_path / "hash").mkdir()
    (tmp_path / "hash" / "log.csv").write_bytes(TWO_EVENTS)
    assert Upload.take(tmp_path / "hash" / "log.csv", tmp_path) == Upload("log.csv", TWO_EVENTS)
    assert list(tmp_path.iterdir()) == []


def test_a_file_outside_the_upload_folder_is_neither_read_nor_deleted(tmp_path):
    (tmp_path / "uploads").mkdir()
    (tmp_path / "other.csv").write_bytes(TWO_EVENTS)
    with pytest.raises(InputError, match="did not arrive"):
        Upload.take(tmp_path / "uploads" / ".." / "other.csv", tmp_path / "uploads")
    assert (tmp_path / "other.csv").exists()


@pytest.mark.parametrize("name", ["*.csv", "other.csv", "taxi", "-"])
def test_a_name_is_never_a_glob_a_path_or_a_data_set(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_bytes(TWO_EVENTS + b"2025-01-03\n")
    assert len(Upload(name, TWO_EVENTS).read({}).log.times) == 2


def test_a_pickle_that_names_code_is_refused():
    with pytest.raises(InputError, match="could run code"):
        Upload("log.pkl", pickle.dumps(print)).read({})


def test_the_first_rows_are_shown_even_where_reading_fails():
    upload = Upload("log.csv", b'who;it\'s, "odd".;what\na;x;b\nc;y;d\n')
    with pytest.raises(InputError):
        upload.read({})
    assert upload.first_rows({}).to_dict("list") == {"who": ["a", "c"], 'it\'s, "odd".': ["x", "y"], "what": ["b", "d"]}


def test_orders_with_two_dates_are_read_by_the_first_and_the_report_says_so(small_shop):
    ordered = pd.to_datetime(small_shop.time).dt.normalize()
    orders = pd.DataFrame(
        {"Order Date": ordered, "Ship Date": ordered + pd.Timedelta(days=3), "Customer": small_shop.customer}
    )
    opened = Upload("orders.csv", orders.to_csv(index=False).encode()).recognise()
    assert (opened.log.reading.time_columns, opened.log.event_count, len(opened.log)) == (
        ["Order Date"],
        len(orders),
        12,
    )
    assert "of each row is &#x27;Order Date&#x27;" in reading_report(opened)


def test_a_table_of_counts_is_recognised_and_a_log_is_not_taken_for_one(small_cafe):
    sales = small_cafe[0].rename(columns={"count": "units sold"})
    opened = Upload("week.csv", sales.to_csv(index=False).encode()).recognise()
    assert f"{sales['units sold'].sum():,} units" in reading_report(opened)
    assert 'data-control="count_column"' in reading_report(opened)
    assert Upload.example("shop.csv").recognise().options == {}


def test_a_table_is_still_recognised_once_its_date_order_is_settled_unless_the_visitor_says_no():
    upload = Upload(
        "months.csv", ("month,units\n" + "".join(f"{day:02}/01/2024,{90 + day}\n" for day in range(1, 13))).encode()
    )
    assert upload.recognise({"dayfirst": True}).options == {"dayfirst": True, "count_column": "units"}
    assert upload.recognise({"dayfirst": True, "count_column": False}).log.counts is None


def test_every_column_of_a_wide_table_can_be_chosen():
    names = ["time", "n" * 70, *(f"field_{number}" for number in range(40))]
    rows = [names, *([f"2025-01-0{day}", *(f"cell {place}" for place in range(1, 42))] for day in (1, 2))]
    upload = Upload("log.csv", "\n".join(map(",".join, rows)).encode())
    keys = list(upload.first_rows({}))
    assert len(keys) == len(names)
    assert [upload.read({"type_column": keys[place]}).log.labels for place in (1, 41)] == [["cell 1"], ["cell 41"]]


def test_the_report_has_every_warning_and_no_markup_from_the_file():
    rows = "".join(f"2025-01-{day:02},{kind}\n" for day, kind in enumerate(["<b>a", "<B>a"] * 5, 1))
    opened = Upload("<i>.csv", f"time,<u>\n{rows}oops,<b>a\n".encode()).read({"type_column": 1, "skip_bad_rows": True})
    report = reading_report(opened)
    assert report.count("surf-warning") == len(opened.log.reading.warnings) > 0
    assert "&lt;i&gt;.csv" in report
    assert "10 events" in report
    assert not any(tag in report for tag in ("<i>", "<b>", "<B>", "<u>"))


def test_a_download_holds_no_formula_and_keeps_its_numbers():
    labels = ["=1+1", " @SUM(A1)", "-5", "a\r=b"]
    table = pd.DataFrame({"id": labels, "+kind": pd.Categorical(labels), "value": -1.5, "wait": pd.Timedelta("1min")})
    header, *rows = csv.reader(io.StringIO(csv_text(table, lineterminator="\r\n"), newline=""))
    assert header == ["id", "'+kind", "value", "wait"]
    assert rows == [[cell, cell, "-1.5", "60.0"] for cell in ["'=1+1", "' @SUM(A1)", "-5", "a\r=b"]]


@pytest.mark.parametrize("name", ["cafe.csv", "cafe_drivers.csv"])
def test_the_pages_cafe_is_that_of_the_manual(name):
    assert example_csv(name) == (Path(__file__).parents[2] / "examples" / name).read_bytes()


def test_the_menus_become_the_readers_options():
    menus = {
        "time_column": "day",
        "clock_column": [0],
        "id_column": NONE,
        "type_column": FIND,
        "dayfirst": "Month first",
    }
    options = reading_options(menus | {"year": "2024", "sheet": "", "merge_ties": False, "skip_bad_rows": True})
    assert options == {
        "time_column": ["day", 0],
        "id_column": False,
        "dayfirst": False,
        "year": 2024,
        "skip_bad_rows": True,
    }


def test_the_command_names_the_missing_extra(monkeypatch, capsys):
    monkeypatch.setattr("surf_hf.cli.keeping.find_spec", lambda name: None)
    assert main(["app"]) == 1
    assert "needs the 'app' extra" in capsys.readouterr().err
