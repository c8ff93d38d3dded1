"""Files as loggers write them. Those in `logs/` are invented, after real layouts."""

import bz2
import gzip
import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pvlib
import pytest
import scipy.io
from support import close, scalar

import wdrl_gym as wdrl

LOGS = Path(__file__).with_name("logs")
ROWS = [[1.5, 310], [0.2, 420], [3.2, 380], [0.7, 20]]
BODY = "1.5,310\n0.2,420\n3.2,380\n0.7,20\n"
RECOVER = {"states": "x", "controls": "u"}


def load(plant, file, **settings):
    """The samples, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = wdrl.load_problem(LOGS / f"{plant}.toml", samples={"file": LOGS / file, **settings})
    assert plant == "scalar" or problem.disturbance_names == ("outdoor", "sun")
    return problem.samples.tolist(), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("plant", "file", "settings", "values", "warning"),
    [
        ("plant", "mixed-cells.xlsx", {}, [[1.251, 0.5], [2.125, 3.37], [-1.502, 1.12], [4.625, 7.1]], ""),
        ("plant", "swapped.csv", {}, [[1.5, 310], [1.9, 420], [1.1, 380], [0.4, 0]], ""),
        ("scalar", "gap.csv", RECOVER, [[0]] * 3, "gap in 1 place(s), first from row 4 (2024-01-01 02:00) to row 5"),
        ("scalar", "duplicate.csv", RECOVER, [[0]] * 2, "from row 3 (2024-01-01 01:00) to row 4 (2024-01-01 01:00)"),
        ("scalar", "quarter-hour.csv", RECOVER | {"resample": True}, [[0]], ""),
        ("plant", "sentinel.csv", {}, None, "--missing=-9999,9.9e+37 --drop-missing"),
        (
            "plant",
            "sentinel.csv",
            {"missing": "-9999,9.9e+37", "drop_missing": True},
            [[1.5, 310], [1.1, 380], [1.3, 200]],
            "",
        ),
        ("plant", "newest-first-eu.csv", {}, ROWS, "time falls from row to row"),
        ("plant", "newest-first-eu.csv", {"resample": True}, ROWS[::-1], ""),
        ("plant", "numeric-header.txt", {"columns": "3,4"}, None, "add --first-row 2"),
        ("plant", "numeric-header.txt", {"columns": "3,4", "first_row": 2}, ROWS, ""),
        ("plant", "numeric-header.txt", {"columns": "3100,8200", "header_row": 1}, ROWS, ""),
        ("scalar", "unit-one.csv", {"columns": "ratio"}, [[0.31], [0.22], [0.35]], ""),
        ("plant", "error-row.xlsx", {"drop_missing": True}, ROWS, ""),
        ("plant", "weather.epw", {"columns": "7,14"}, ROWS * 3, ""),
        ("plant", "labview.lvm", {}, ROWS, ""),
        ("plant", "nul-padded.csv", {}, ROWS, ""),
        ("plant", "units-dash.csv", {}, ROWS, ""),
        ("scalar", "comma-name.csv", {"columns": "Temp, C"}, [[1.5], [0.2], [3.2], [0.7]], ""),
        ("plant", "comma-name.csv", {}, None, "Temp, C drives outdoor, RH, % drives sun"),
    ],
)
def test_what_is_read(plant, file, settings, values, warning):
    found, said = load(plant, file, **settings)
    assert values in (None, found)
    assert warning in said if warning else said == ""


@pytest.mark.parametrize(
    ("plant", "file", "settings", "message"),
    [
        ("scalar", "quarter-hour.csv", RECOVER, "900 s apart, but the plant's stage is 3600 s"),
        ("scalar", "long-format.csv", {}, "each time occurs twice"),
        ("plant", "error-row.xlsx", {}, "row 3: outdoor has no value"),
        ("plant", "leading-errors.csv", {}, "row 2, outdoor: 'ERR'.*--missing ERR"),
    ],
)
def test_what_is_refused(plant, file, settings, message):
    with pytest.raises(wdrl.InputError, match=message):
        load(plant, file, **settings)


def test_an_error_cell_in_a_matrix(tmp_path):
    book = openpyxl.Workbook()
    for row in ([1, "#REF!"], [0.5, "#REF!"]):
        book.active.append(row)
    book.save(tmp_path / "B.xlsx")
    for file in (LOGS / "B-with-errors.csv", tmp_path / "B.xlsx"):
        with pytest.raises(wdrl.InputError, match="row 1, column 2, has no number"):
            wdrl.load_problem(LOGS / "plant.toml", B=file)


def test_a_workbooks_header_and_empty_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["PM1.0", "PM2.5"], [1, 2.0], [], [3, 4.5], ["#N/A", "#DIV/0!"]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    samples = wdrl.read_samples(tmp_path / "log.xlsx", last_row=4)
    assert (samples.columns, samples.values.tolist()) == (("PM1.0", "PM2.5"), [[1, 2], [3, 4.5]])
    with pytest.raises(wdrl.InputError, match="row 5: PM1.0 has no value"):
        wdrl.read_samples(tmp_path / "log.xlsx")


def test_typed_and_packed_formats():
    expected = pd.read_parquet(LOGS / "log.parquet").to_numpy()
    for file, settings in (("log.parquet", {}), ("log.mat", {"columns": "w"})):
        np.testing.assert_array_equal(load("plant", file, **settings)[0], expected)
    assert "w(1) drives outdoor" in load("plant", "log.mat")[1]
    close(load("plant", "log.csv.gz")[0], pd.read_csv(LOGS / "log.csv.gz").to_numpy())


def test_a_matlab_structure_of_row_vectors(tmp_path):
    scipy.io.savemat(tmp_path / "log.mat", {"run": {"time": [0, 1, 3.0, 4], "wind": [1.5, 0.2, 3.2, 0.7], "note": "x"}})
    with pytest.warns(wdrl.WDRLWarning, match="run.time has a gap"):
        assert wdrl.read_samples(tmp_path / "log.mat").values.ravel().tolist() == [1.5, 0.2, 3.2, 0.7]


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


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("a,b\n,W/m2\n" + BODY, {}),
        ("a,b\n-,-\n" + BODY, {}),
        ("a,b\ndegC,1\n" + BODY, {}),
        ("Station,7\nHeight,10,m\nChannels,2\nRate,1,Hz\nGain,3\n\na,b\n" + BODY, {}),
        ("Station,7,north\nOwner,the town,of X\nRate,1,Hz\n" + BODY, {}),
        ("a,b\n1.5,310\n\0\0\0\0\0\0" + BODY[8:], {}),
        ('a "title\n7,7\na,b\n9,9\n' + BODY + "1,2,3\n", {"header_row": 3, "first_row": 5, "last_row": 8}),
        ("x,y\n" + BODY + "Total,1130\n", {"header_row": 0, "first_row": 2, "last_row": 5}),
        ("a;b;c\n" * 600 + "a,b\n" + BODY, {"header_row": 601}),
    ],
)
def test_where_the_data_are(read, text, settings):
    assert read(text, **settings).values.tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("a,b\nERR,ERR\n" + BODY, 2),
        ("a,b\nXXX,XXX\n" + BODY, 2),
        ("ERR,ERR\n" + BODY, 1),
        ("a,b\n7.5\n" + BODY, 2),
        ("a,b\n#ERR,4\n" + BODY, 2),
        ("a\nOverflow\n1.5\n2.5\n", 2),
        ("a\n1.5\n2.5\nI/O Timeout\n", 4),
        ("time,a\n1 Jan 2024,off\n2 Jan 2024,1.5\n3 Jan 2024,2.5\n", 2),
        ("time,a\n1 Jan 2024,1.5\n2 Jan 2024,2.5\n3 Jan 2024,\n", 4),
    ],
)
def test_no_failed_measurement_vanishes(read, text, row):
    with pytest.raises(wdrl.InputError, match=f"row {row}[,:]"):
        read(text)


def test_a_buoy_whose_wave_height_is_mostly_a_mark(read):
    rows = (f"2024 01 01 {i // 6:02} {i % 6}0 {90 + i:3} {1 + i / 100 if i % 6 == 4 else 99:5.2f}" for i in range(48))
    text = "#YY  MM DD hh mm WDIR WVHT\n#yr  mo dy hr mn degT m\n" + "\n".join(rows)
    with pytest.warns(wdrl.WDRLWarning, match="99 in 40 row.s. of WVHT.*--missing=WVHT=99 "):
        read(text, "WDIR,WVHT")
    samples = read(text, "WDIR,WVHT", missing="WVHT=99", drop_missing=True)
    assert samples.description.splitlines()[-1].split() == ["WVHT", "8", "1.04", "1.25", "1.46"]
    assert str(samples.times[1]) == "2024-01-01T01:40:00.000000"


@pytest.mark.parametrize(
    ("mark", "level", "warns"), [(-7999, 5, 1), (999.9, 20, 1), (-127, 20, 1), (999, 1003, 0), (99, 97, 0)]
)
def test_a_mark_must_stand_apart(read, mark, level, warns):
    values = np.append(level + np.random.default_rng(0).normal(size=50).round(2), [mark, mark])
    with warnings.catch_warnings(record=True, action="always") as caught:
        read("w\n" + "\n".join(map(str, values)))
    assert len(caught) == warns


@pytest.mark.parametrize("encoding", ["cp1251", "cp1253", "gbk", "shift_jis", "cp437", "mac_roman"])
def test_a_code_page_never_changes_a_number(read, encoding):
    names = "\u6e29\u5ea6 \u0442\u0435\u043c\u043f \u03b8\u03b5\u03c1 \u00e4\u00f6\u00fc\u00c5".encode(
        encoding, "ignore"
    ).decode(encoding)
    assert read(f"a {names},b\n{BODY}", saved_as=encoding).values.tolist() == ROWS


@pytest.mark.parametrize("file", ["703165TY.csv", "723170TYA.CSV"])
def test_typical_years_against_pandas(file):
    path, columns = Path(pvlib.__file__).with_name("data") / file, ["Dry-bulb (C)", "GHI (W/m^2)"]
    samples = wdrl.read_samples(path, columns)
    np.testing.assert_array_equal(samples.values, pd.read_csv(path, skiprows=1)[columns])
    np.testing.assert_array_equal(samples.times, pd.date_range("2001-01-01 01:00", periods=8760, freq="h"))
    assert max(map(len, samples.description.splitlines())) < 300


def test_matlabs_doubles_and_dropped_axis(tmp_path):
    keys = scalar(horizon=3).to_dict()
    scipy.io.savemat(tmp_path / "p.mat", keys | {"samples": np.arange(6.0).reshape(3, 2)})
    assert wdrl.load_problem(tmp_path / "p.mat").samples.tolist() == [[[0], [1]], [[2], [3]], [[4], [5]]]
    (tmp_path / "log.csv").write_text(BODY)
    scipy.io.savemat(tmp_path / "p.mat", keys | {"Xi": [[1, 1]], "samples": {"file": "log.csv", "columns": [2.0, 1.0]}})
    assert wdrl.load_problem(tmp_path / "p.mat").samples[:, ::-1].tolist() == ROWS
