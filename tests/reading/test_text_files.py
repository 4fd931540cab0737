import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest

from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, read_log

CLEAN = "customer_id,time,type\nNA,1.5,café\n007,2.25,buy\nNA,1234.5,buy\n"
EXPECTED = {"NA": [(1.5, "café"), (1234.5, "buy")], "007": [(2.25, "buy")]}
HEADER, BODY = CLEAN.split("\n", 1)
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": CLEAN.replace(",", " "),
    "no-break spaces": CLEAN.replace(",", "\xa0"),
    "aligned": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n "),
    "aligned with spaces in names": CLEAN.replace(",", "   ").replace("customer_id", "Customer ID"),
    "padded quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "title": "Orders, by customer, of March\n\n" + CLEAN,
    "export details": "Report,Orders,\nRows,3,\n,,\n" + CLEAN,
    "two header rows": "Who,What,\n" + CLEAN,
    "comments": "# made by hand\n#today\n" + CLEAN.replace("007", "# a,2,remark\n007"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "blank rows": CLEAN.replace("007", "\n  \n,,\n007") + ",,\n\n",
    "trailing separators": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "header in capitals": "CUSTOMER ID , Time (s),TYPE\n" + BODY,
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "padded labels": CLEAN.replace("2.25,buy", "2.25, buy\0"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@pytest.mark.parametrize("habit", SAVED_AS)
def test_files_as_people_save_them_read_like_clean_ones(read_file, events, habit):
    assert events(read_file(SAVED_AS[habit])) == EXPECTED


def test_an_archive_of_one_file_is_opened(read_file, events):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("log.csv")
        member.size = len(CLEAN.encode())
        archive.addfile(member, io.BytesIO(CLEAN.encode()))
    assert events(read_file(buffer.getvalue())) == EXPECTED
    assert events(read_file(zipped(**{"log.csv": CLEAN, "__MACOSX/._log.csv": "x"}))) == EXPECTED


def test_standard_input_and_open_files_are_read(monkeypatch, events):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert events(read_log("-")) == events(read_log(io.StringIO(CLEAN))) == EXPECTED


def test_a_file_without_a_header_is_read_by_position(read_file, events):
    assert events(read_file(BODY, id_column=0, type_column="2")) == EXPECTED
    with pytest.warns(ReadingWarning, match="columns have no names.*as positions"):
        assert read_file(BODY).times.tolist() == [1.5, 2.25, 1234.5]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("# spikes\n# rate: 3\n1\n2.5\n\n\n", [1, 2.5]),
        ("wait\n1,5\n2,25\n", [1.5, 2.25]),
        ("1970-01-01 00:00:05\n1970-01-01 00:01:00\n", [5, 60]),
        ("when\nJan 2, 1970\nJan 3, 1970\n", [86_400, 172_800]),
        ("time type\n1970-01-01 00:00:05 a\n1970-01-01 00:01:00 b\n", [5, 60]),
        ("date time type\n1970-01-01 00:00:05 a\n1970-01-01 00:01:00 b\n", [5, 60]),
        ("7\n", [7]),
    ],
)
def test_spaces_and_commas_inside_a_time_do_not_split_it(read_file, text, times):
    assert read_file(text).times.tolist() == times


def test_a_hash_in_an_id_or_a_column_name_is_not_a_comment(read_file):
    assert read_file("user,time\n#1,1\n#2,2\n#1,3\n").ids == ["#1", "#2"]
    assert read_file("#,time\n1,10\n2,20\n").times.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("label", "encoding"), [("café", "cp1252"), ("Оплата заказа", "cp1251"), ("ログインしました", "cp932")]
)
def test_a_code_page_is_guessed_aloud_or_given(read_file, label, encoding):
    content = CLEAN.replace("café", label).encode(encoding)
    with pytest.warns(ReadingWarning, match=f"line 2 .* guessed to be {encoding}.* pass encoding"):
        assert read_file(content).labels[0] == label
    assert read_file(content, encoding=encoding).labels[0] == label


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("time,type\n", "no rows follow 'time type'"),
        ("# nothing\n", "only comments"),
        ('Title\n\ntime,type\n1,"two\nlines"\n\n2,a\nsoon,b\n', r"'soon' \(line 8\).*skip_bad_rows=True"),
        ("time,type\n1,a\n \n2,a\n,b\n", "'time' is empty at line 5"),
        ("time,type\n1,a\ninf,b\n3,a\n", r"'inf' \(line 3\)"),
        ("time,type\n1,a\n2,b,c\n3,a\n", "line 3 has 3 fields, but the table has 2 columns"),
        ("user time type\n1 1 a\n2 b\n1 3 a\n", "line 3 has 2 fields, but the table has 3 columns"),
        ("type,time\na,1\nb,2\nTotal,3\n", "line 4 holds totals"),
        ('time\n"1,234"\n"2,500"\n', r"'1,234' \(line 2\) may mark decimals or thousands. Pass decimal=','"),
        ("time,type\n1,été\n".encode() + b"2,caf\xe9\n", "line 3 .* not valid utf-8, though other text is"),
        (bytes(range(9)) * 40, "neither text nor a known format"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be unpacked"),  # the bytes go into the test's id
        (zipped(), "holds no file"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), "Save it as plain xlsx"),
        (b"PAR1 cut short", "damaged Parquet"),
    ],
)
def test_a_fault_is_reported_with_its_cause_and_line(read_file, content, message):
    with pytest.raises(InputError, match=message):
        read_file(content)


def test_the_decimal_mark_can_be_given(read_file):
    assert read_file('time\n"1,234"\n"2,500"\n', decimal=",").times.tolist() == [1.234, 2.5]
    assert read_file('time\n"1,234"\n"2,500"\n', decimal=".").times.tolist() == [1234, 2500]


def test_bad_rows_are_left_out_only_on_request_and_counted(read_file, events):
    with pytest.warns(ReadingWarning) as caught:
        log = read_file("user,time\nz,never\na,1\n,2\na,3,4\nb,5\na,6\n", skip_bad_rows=True)
    assert events(log) == {"a": [(1, "event"), (6, "event")], "b": [(5, "event")]}
    assert list(log.id_values) == ["a", "b"]
    for warning, line in zip(caught, (5, 2, 4), strict=True):
        assert "Left out 1 " in str(warning.message)
        assert f"line {line}" in str(warning.message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('time,type\n1,a\n2,"b\n3,a\n4,b\n', "at line 3 runs over lines that look like rows"),
        ("time,type,note\n1,a,x\n2,b\n3,a,y\n", "1 row with too few, first at line 3"),
        ("Exported,2024-01-05\ntime,type\n1,a\n2,b\n", "Skipped 1 row above the table, such as 'Exported 2024-01-05'"),
    ],
)
def test_rows_that_may_have_been_lost_or_cut_are_warned_of(read_file, text, message):
    with pytest.warns(ReadingWarning, match=message):
        read_file(text)


def test_a_compressed_file_is_refused_once_it_passes_the_size_limit(read_file, monkeypatch):
    monkeypatch.setattr("surf_hf.reading.formats.files.MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="larger than the limit"):
        read_file(gzip.compress(b"1\n" * 2**20))


def test_a_bad_first_row_is_not_taken_for_a_header(read_file):
    with pytest.raises(InputError, match=r"'soon' \(line 1\)"):
        read_file("a,soon\nb,1\na,2\nb,3\n", id_column=0)
