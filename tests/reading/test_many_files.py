import gzip
import shutil

import numpy as np
import pandas as pd
import pytest

from surf_hf.cli import main
from surf_hf.errors import InputError
from surf_hf.reading import ReadingWarning, read_log

FRAME = pd.DataFrame(
    {
        "time": pd.Timestamp("2025-03-13") + pd.to_timedelta(np.cumsum(np.arange(12) * 5003), unit="s"),
        "user": [2**60, 2**60 + 1, 7] * 4,
        "type": ["view", "buy"] * 6,
    }
)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "logs"
    (folder / "later").mkdir(parents=True)
    FRAME[:4].to_csv(folder / "day 2.csv", index=False)
    FRAME[4:8].iloc[:, ::-1].rename(columns=str.title).to_csv(folder / "day 10.csv.gz", index=False, sep=";")
    FRAME[8:].assign(note="new").to_parquet(folder / "later" / "day 11.parquet")
    FRAME[:0].to_csv(folder / "day 3.csv", index=False)
    (folder / "README.md").write_text("About these")
    (folder / ".DS_Store").write_bytes(bytes(99))
    return folder


SOURCES = {
    "folder": lambda folder: folder,
    "glob": lambda folder: f"{folder}/**/day*",
    "paths": lambda folder: [folder / "day 2.csv", folder / "day 10.csv.gz", folder / "later"],
    "names and globs": lambda folder: (f"{folder}/day*", f"{folder}/later", f"{folder}/day 2.csv"),
    "generator": lambda folder: iter(sorted(folder.rglob("day*"), key=lambda path: len(str(path)))),
    "zip": lambda folder: shutil.make_archive(folder, "zip", folder),
    "tar": lambda folder: shutil.make_archive(folder, "gztar", folder),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_several_files_read_as_one(folder, events, kind):
    assert events(read_log(SOURCES[kind](folder))) == events(read_log(FRAME))


@pytest.mark.parametrize("keys", [["user"], ["type", "user"], ["date"]])
def test_partitioned_parquet_gets_its_columns_back(tmp_path, events, keys):
    FRAME.assign(date=FRAME.time.dt.strftime("%F")).to_parquet(tmp_path / "set", partition_cols=keys)
    (tmp_path / "set" / "_SUCCESS").touch()
    assert events(read_log(tmp_path / "set")) == events(read_log(FRAME))


def test_a_fault_names_its_file_and_line(folder):
    (folder / "day 4.csv").write_text("time,user,type\n2025-03-20,7,buy\nsoon,7,buy\n")
    with pytest.raises(InputError, match=r"'soon' \(day 4.csv, line 3\)"):
        read_log(folder)
    (folder / "day 4.csv").write_bytes(gzip.compress(b"%PDF-1.4"))
    with pytest.raises(InputError, match=r"day 4.csv is a PDF.*skip_bad_rows=True"):
        read_log(folder)
    with pytest.warns(ReadingWarning, match="Left out a file"):
        assert len(read_log(folder, skip_bad_rows=True).times) == 12


def test_another_table_or_a_copy_in_the_folder_is_warned_of(folder):
    (folder / "users.csv").write_text("user,age\n" + "7,30\n" * 50)
    with pytest.warns(ReadingWarning, match="Left out 'users.csv', whose columns"):
        assert len(read_log(folder).times) == 12
    shutil.copy(folder / "day 2.csv", folder / "users.csv")
    with pytest.warns(ReadingWarning, match="seem to hold the same rows"):
        read_log(folder)


def test_files_that_cover_the_same_time_may_be_the_ids(tmp_path):
    for number in range(3):
        np.savetxt(tmp_path / f"cell{number}.txt", np.arange(5) * 1.3 + number / 10)
    with pytest.warns(ReadingWarning, match="id_column='file'"):
        read_log(tmp_path)
    assert read_log(tmp_path, id_column="file").ids == ["cell0.txt", "cell1.txt", "cell2.txt"]


def test_the_shards_of_one_split_are_read_together(tmp_path):
    for name, rows in {"train-0-of-2": FRAME[:4], "train-1-of-2": FRAME[4:9], "test-0-of-1": FRAME[9:]}.items():
        rows.to_parquet(tmp_path / f"{name}.parquet")
    assert len(read_log(tmp_path, split="train").times) == 9


def test_nothing_to_read_is_said_plainly(tmp_path):
    for source, says in (
        (tmp_path, "holds no file"),
        (f"{tmp_path}/*.csv", "No file matches"),
        (["a.csv"], "no file a.csv"),
    ):
        with pytest.raises(InputError, match=says):
            read_log(source)


def test_surf_takes_several_paths(folder, capsys):
    assert main(["inspect", str(folder / "day 2.csv"), str(folder / "later")]) == 0
    assert "Read 8 events of 3 ids" in capsys.readouterr().out


def test_the_pieces_of_a_cut_file_share_the_first_ones_header(tmp_path, events):
    FRAME[:6].to_csv(tmp_path / "xaa", index=False)
    FRAME[6:].to_csv(tmp_path / "xab", index=False, header=False)
    assert events(read_log(tmp_path)) == events(read_log(FRAME))
