import gzip
import io
import json
import sys
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from surf_hf.errors import InputError, MissingExtraError
from surf_hf.reading import ReadingWarning

FRAME = pd.DataFrame({"user": ["NA", "b", "NA"], "time": [1.0, 2.0, 3.0], "type": ["x", "y", "y"]})
RECORDS = FRAME.to_dict("records")
EXPECTED = {"NA": [(1, "x"), (3, "y")], "b": [(2, "y")]}
NESTED = [{"user": user, "events": [{"time": t, "type": m} for t, m in pairs]} for user, pairs in EXPECTED.items()]
GROUPED = FRAME.groupby("user").agg(list).reset_index()
XES = """<?xml version="1.0" encoding="UTF-8"?>
<log xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="unset"/></global>
<trace>
<event><string key="concept:name" value="pay"><string key="concept:name" value="detail"/></string>
<date key="time:timestamp" value="1970-01-01T01:00:05.000+01:00"/></event>
<string key="concept:name" value="case 1"/>
</trace>
<trace><string key="concept:name" value="case 2"/>
<event><string key="concept:name" value="ship"/><date key="time:timestamp" value="1970-01-01T02:01:00+02:00"/></event>
</trace>
</log>"""


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


CONTENTS = {
    "records": json.dumps(RECORDS, indent=1),
    "lines": FRAME.to_json(orient="records", lines=True) + "\n\n",
    "lines under a comment": "// exported today\n" + FRAME.to_json(orient="records", lines=True),
    "pandas columns": FRAME.to_json(),
    "pandas index": FRAME.to_json(orient="index"),
    "pandas split": FRAME.to_json(orient="split"),
    "pandas table": FRAME.to_json(orient="table"),
    "wrapped": json.dumps({"count": 3, "date": "2024-01-01", "results": RECORDS}),
    "geojson": json.dumps({"features": [{"type": "Feature", "properties": record} for record in RECORDS]}),
    "events within sequences": json.dumps(NESTED),
    "events within parquet": saved(pd.DataFrame(NESTED).to_parquet),
    "lists within csv": GROUPED.to_csv(index=False),
    "lists within parquet": saved(GROUPED.to_parquet),
    "parquet": saved(FRAME.set_index("time").to_parquet),
    "feather": saved(FRAME.to_feather),
    "xlsx": saved(FRAME.to_excel),
}


@pytest.mark.parametrize("form", CONTENTS)
def test_formats_are_recognised_by_content(read_file, events, form):
    assert events(read_file(CONTENTS[form], "log")) == EXPECTED


def test_large_integer_ids_are_not_rounded(read_file):
    text = "".join(json.dumps({"user": 2**60 + n % 2, "time": n}) + "\n" for n in range(3))
    assert read_file(text).ids == [str(2**60), str(2**60 + 1)]


def test_bad_json_is_reported_by_line(read_file):
    with pytest.raises(InputError, match="not valid JSON at line 3, column 9"):
        read_file('[\n{"time": 1},\n{"time" 2}]')
    with pytest.raises(InputError, match=r"'soon' \(line 4\)"):
        read_file('{"time": 1}\n\n{"time": 2}\n{"time": "soon"}\n')
    cut = '{"time": 1}\n{"time": 2\n{"time": 3}\n'
    with pytest.raises(InputError, match=r"not valid JSON at line 2.*skip_bad_rows=True"):
        read_file(cut)
    with pytest.warns(ReadingWarning, match="Left out 1 line of bad JSON, first at line 2"):
        assert read_file(cut, skip_bad_rows=True).times.tolist() == [1, 3]


def test_sheets_of_the_same_shape_are_joined_and_others_named(read_file):
    content = workbook(
        About=[["Made by"], ["the night shift"]],
        First=[["No.", "Origin", None], [None, "Date", "Time"], [1, 19700101, time(0, 0, 5)], [], [None]],
        Second=[["No.", "TIME", "date"], [1, time(0, 1, 0, 500_000), datetime(1970, 1, 2)]],
    )
    with pytest.warns(ReadingWarning, match="Left out sheets with other columns: 'About'"):
        assert read_file(content).times.tolist() == [5, 86_460.5]
    assert read_file(content, sheet="second").times.tolist() == [86_460.5]
    with pytest.raises(InputError, match="sheet='Third' is not in the workbook"):
        read_file(content, sheet="Third")


def test_a_bad_cell_is_reported_by_sheet_and_row(read_file):
    with pytest.raises(InputError, match=r"'soon' \(sheet 'B', row 4\)"):
        read_file(workbook(A=[["time"], [1], [2]], B=[["time"], [3], [], ["soon"]]))


def test_xlsx_names_its_extra_when_that_is_missing(read_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match="'excel' extra"):
        read_file(CONTENTS["xlsx"])


@pytest.mark.parametrize("content", [XES, gzip.compress(XES.encode()), XES.encode("utf-16")], ids=["plain", "gz", "16"])
def test_xes_traces_are_sequences(read_file, events, content):
    assert events(read_file(content, "log.xes")) == {"case 1": [(5, "pay")], "case 2": [(60, "ship")]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XES.replace("1970-01-01T02:01:00+02:00", "soon"), r"'soon' \(line 10\)"),
        (XES[:-20], "not valid XML.*line 10"),
        ('<!DOCTYPE log [<!ENTITY a "b">]><log/>', "defines the entity 'a'"),
        ("<html><body>Not found</body></html>", "starts with <html>, not <log>"),
    ],
)
def test_bad_xes_is_refused(read_file, content, message):
    with pytest.raises(InputError, match=message):
        read_file(content)
