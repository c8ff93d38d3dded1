import bz2
import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

import wdrl_gym as wdrl

BODY = "1.5,310\n0.2,420\n3.2,380\n0.7,20\n"
VALUES = [[1.5, -2], [1250.25, 0.5], [-3, 0.01]]


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["My log"],
        [],
        ["date", "flow", "wind"],
        *([datetime.date(2020, 1, i), *row] for i, row in enumerate(VALUES, 1)),
    ):
        book.active.append(row)
    book.create_sheet("Read me").append(["Words only"])
    book.save(tmp_path / "log.xlsx")
    np.save(tmp_path / "log.npy", VALUES)
    assert [wdrl.read_samples(tmp_path / name).values.tolist() for name in ("log.xlsx", "log.npy")] == [VALUES] * 2
    book.create_sheet("other").append([7])
    book.save(tmp_path / "log.xlsx")
    assert wdrl.read_samples(tmp_path / "log.xlsx", sheet="other").values.tolist() == [[7]]
    with pytest.raises(wdrl.InputError, match="several sheets: Sheet, other"):
        wdrl.read_samples(tmp_path / "log.xlsx")


def test_a_workbooks_header_and_empty_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["PM1.0", "PM2.5"], [1, 2.0], [], [3, 4.5], ["#N/A", "#DIV/0!"]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    samples = wdrl.read_samples(tmp_path / "log.xlsx", last_row=4)
    assert (samples.columns, samples.values.tolist()) == (("PM1.0", "PM2.5"), [[1, 2], [3, 4.5]])
    with pytest.raises(wdrl.InputError, match="row 5: PM1.0 has no value"):
        wdrl.read_samples(tmp_path / "log.xlsx")


def test_a_matlab_structure_of_row_vectors(tmp_path):
    scipy.io.savemat(tmp_path / "log.mat", {"run": {"time": [0, 1, 3.0, 4], "wind": [1.5, 0.2, 3.2, 0.7], "note": "x"}})
    with pytest.warns(wdrl.WDRLWarning, match="run.time has a gap"):
        assert wdrl.read_samples(tmp_path / "log.mat").values.ravel().tolist() == [1.5, 0.2, 3.2, 0.7]


@pytest.mark.parametrize(("place", "byte", "cause"), [(176, 0, "unknown type 0"), (145, 8, "incomplete")])
def test_damage_that_would_crash_scipy(tmp_path, place, byte, cause):
    scipy.io.savemat(path := tmp_path / "log.mat", {"w": VALUES, "v": VALUES})
    data = bytearray(path.read_bytes())
    data[place] = byte
    path.write_bytes(data)
    with pytest.raises(wdrl.InputError, match=cause):
        wdrl.read_samples(path)


def zipped():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", BODY)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("log.csv", zipped(), "is a zip archive"),
        ("log.csv", bz2.compress(BODY.encode()), "is a bzip2 archive"),
        ("log.dat", np.random.default_rng(0).normal(size=500).tobytes(), "is a binary file"),
        ("log.gz", gzip.compress(BODY.encode())[:-9], "not a valid gzip file"),
        ("log.mat", b"MATLAB 7.3 MAT-file".ljust(512, b"\0"), "version 7.3.*save -v7"),
        ("log.mat", b"# Created by Octave 8\n# name: w\n1 2\n", "Octave.*save -v7"),
    ],
    ids=range(6),
)
def test_other_files_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(wdrl.InputError, match=message):
        wdrl.read_samples(tmp_path / name)
