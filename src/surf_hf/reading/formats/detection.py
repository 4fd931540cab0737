"""Tells a file's format by its content, since a pipe has no name and an extension may be wrong."""

from __future__ import annotations

import io
import re
import zipfile

from surf_hf.errors import InputError
from surf_hf.reading.formats.application_logs import read_application_log
from surf_hf.reading.formats.archives import File, zipped_format
from surf_hf.reading.formats.columnar import read_columnar
from surf_hf.reading.formats.decoding import to_utf8
from surf_hf.reading.formats.delimited import read_delimited
from surf_hf.reading.formats.json_text import read_json
from surf_hf.reading.formats.layout import find_layout
from surf_hf.reading.formats.numpy_files import read_numpy
from surf_hf.reading.formats.pickles import read_pickle
from surf_hf.reading.formats.spike_trains import read_spike_trains
from surf_hf.reading.formats.sqlite import read_sqlite
from surf_hf.reading.formats.workbooks import read_workbook
from surf_hf.reading.formats.xes import read_xes
from surf_hf.reading.options import ReadingOptions, keys_of
from surf_hf.reading.report import NoEventsError, Reading
from surf_hf.reading.size_limits import ByteBudget
from surf_hf.reading.table import RawTable

_JSON_START = re.compile(rb"\s*(?:```\w*\s*)?(?:\{|\[\s*(?:[\[\]{\"]|[-\d.eE+]+\s*(?:,|\]\s*$)))")
_XML_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|log\b|!--|!DOCTYPE|html|Events?\b)", re.IGNORECASE)
_EXPORT = "Export the events as CSV or Parquet."
_NOT_READ = (
    (rb"MATLAB \d", "a MATLAB file", "Open it with scipy.io.loadmat or h5py, and pass the times."),
    (rb"\x89HDF", "an HDF5 file (as NWB and NetCDF files are)", "Open it with h5py or pandas.read_hdf, and pass that."),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"SIMPLE  = ", "a FITS file", "Open it with astropy, and pass the table as a DataFrame."),
    (rb"ORC[\x00-\x1f]", "an ORC file", "Pass pandas.read_orc(path)."),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb".{8}DUCK[\x00-\x7f]\x00", "a DuckDB database", "Pass a query's result, from .df()."),
    (rb"PGDMP", "a PostgreSQL dump", _EXPORT),
    (rb".{4}Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R data file", "Save it from R with write.csv."),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00", "a Stata file", "Pass pandas.read_stata(path)."),
    (rb"\$FL[23]@", "an SPSS file", "Pass pandas.read_spss(path)."),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "Pass pandas.read_sas(path)."),
    (rb"ElfFile\x00", "a Windows event log (evtx)", "Save it from Event Viewer as CSV."),
    (rb"LPKSHHRH", "a systemd journal", "Export it with journalctl -o short-iso."),
    (
        rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c]|\n\r\r\n.\x00",
        "a packet capture",
        "Export it with tshark -T fields.",
    ),
    (rb"7z\xbc\xaf", "a 7-Zip archive", "Unpack it first."),
    (rb"Rar!\x1a", "a RAR archive", "Unpack it first."),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "an image", _EXPORT),
    (rb"RIFF.{4}(?:WAVE|AVI |WEBP)|ID3[\x02-\x04]|\x00...ftyp|OggS\x00", "a sound or video file", _EXPORT),
    (rb"\x7fELF|MZ\x90\x00", "a program", "Name the log that it wrote."),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull."),
)


def read_file(file: File, budget: ByteBudget, options: ReadingOptions, reading: Reading) -> RawTable:
    data, name = file.data, file.name.lower()
    if data.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return read_columnar(data, budget, reading)
    is_zipped = data.startswith(b"PK\x03\x04")
    if data.startswith(b"\x93NUMPY") or (
        is_zipped and zipped_format(zipfile.ZipFile(io.BytesIO(data)).namelist()) == "npz"
    ):
        return read_numpy(data, options, reading)
    if is_zipped or data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(data, options, reading)
    if data.startswith(b"SQLite format 3\0"):
        return read_sqlite(file, options, reading)
    for magic, what, advice in _NOT_READ:
        if re.match(magic, data, re.DOTALL):
            raise InputError(f"{reading.source} is {what}, which is not read. {advice}")
    if re.match(rb"\x80[\x02-\x05]", data) or name.endswith((".pkl", ".pickle")):
        return read_pickle(data, options, reading)
    if _XML_START.match(data) and options.encoding is None:
        return read_xes(data, None, reading)
    return _read_text(to_utf8(data, options.encoding, reading), name, options, reading)


def _read_text(data: bytes, name: str, options: ReadingOptions, reading: Reading) -> RawTable:
    if not data or data.isspace():
        raise NoEventsError(f"There are no events in {reading.source}: it is empty.")
    if _XML_START.match(data):
        return read_xes(data, "utf-8", reading)
    if name.endswith((".json", ".jsonl", ".ndjson")) or (options.separator is None and _JSON_START.match(data)):
        return read_json(data, options, reading)
    if b"\x1b" in data[: 2**16]:  # a terminal's colours
        data = re.sub(rb"\x1b\[[\d;]*[mK]", b"", data)
    layout = find_layout(data, options)
    keys = (*options.time_keys, options.type_column, options.id_column, options.value_column, options.count_column)
    keys += (*keys_of(options.attribute_columns), *keys_of(options.step_columns))
    if not any(str(key).isdecimal() for key in keys):  # a column's position says that this is a table
        may_be_lines = options.separator is None and options.step_columns is None
        if may_be_lines and (table := read_application_log(data, layout, reading)):
            return table
        if not options.time_keys and (table := read_spike_trains(data, layout, reading)):
            return table
    return read_delimited(data, layout, options, reading)
