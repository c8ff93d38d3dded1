"""Files as loggers write them. Those in `../data/` are invented, after real layouts."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pvlib
import pytest
import scipy.io
from support import DATA, close, needs_data, scalar

import wdrl_gym as wdrl

LOGS = Path(__file__).parents[1] / "data"
ROWS = [[1.5, 310], [0.2, 420], [3.2, 380], [0.7, 20]]
BODY = "1.5,310\n0.2,420\n3.2,380\n0.7,20\n"
WITH_SENTINELS = [[1.5, 310], [-9999, 420], [1.1, 380], [0.4, 9.9e37], [1.3, 200]]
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
        ("plant", "sentinel.csv", {}, WITH_SENTINELS, "--missing=-9999,9.9e+37 --drop-missing"),
        (
            "plant",
            "sentinel.csv",
            {"missing": "-9999,9.9e+37", "drop_missing": True},
            [[1.5, 310], [1.1, 380], [1.3, 200]],
            "",
        ),
        ("plant", "newest-first-eu.csv", {}, ROWS, "time falls from row to row"),
        ("plant", "newest-first-eu.csv", {"resample": True}, ROWS[::-1], ""),
        ("plant", "numeric-header.txt", {"columns": "3,4"}, [[3100, 8200], *ROWS], "add --first-row 2"),
        ("plant", "numeric-header.txt", {"columns": "3,4", "first_row": 2}, ROWS, ""),
        ("plant", "numeric-header.txt", {"columns": "3100,8200", "header_row": 1}, ROWS, ""),
        ("scalar", "unit-one.csv", {"columns": "ratio"}, [[0.31], [0.22], [0.35]], ""),
        ("plant", "error-row.xlsx", {"drop_missing": True}, ROWS, ""),
        ("plant", "weather.epw", {"columns": "7,14"}, ROWS * 3, ""),
        ("plant", "labview.lvm", {}, ROWS, "0.5 s apart"),
        ("plant", "long-format.csv", {}, ROWS, ""),
        ("plant", "nul-padded.csv", {}, ROWS, ""),
        ("plant", "units-dash.csv", {}, ROWS, ""),
        ("scalar", "comma-name.csv", {"columns": "Temp, C"}, [[1.5], [0.2], [3.2], [0.7]], ""),
        (
            "plant",
            "comma-name.csv",
            {},
            [[1.5, 31], [0.2, 42], [3.2, 38], [0.7, 2]],
            "Temp, C drives outdoor, RH, % drives sun",
        ),
    ],
)
def test_what_is_read(plant, file, settings, values, warning):
    found, said = load(plant, file, **settings)
    assert found == values
    assert warning in said if warning else said == ""


@pytest.mark.parametrize(
    ("plant", "file", "settings", "message"),
    [
        ("scalar", "quarter-hour.csv", RECOVER, "900 s apart, but the plant's stage is 3600 s"),
        ("scalar", "long-format.csv", {}, "needs 1 column.*it has outdoor, sun"),
        ("plant", "same-name.csv", {}, r"row 3: Use \(column 2\) has no value"),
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


def test_typed_and_packed_formats():
    expected = pd.read_parquet(LOGS / "log.parquet").to_numpy()
    for file, settings in (("log.parquet", {}), ("log.mat", {"columns": "w"})):
        np.testing.assert_array_equal(load("plant", file, **settings)[0], expected)
    assert "w(1) drives outdoor" in load("plant", "log.mat")[1]
    close(load("plant", "log.csv.gz")[0], pd.read_csv(LOGS / "log.csv.gz").to_numpy())


def test_a_serial_number_is_no_signal(read):
    assert wdrl.read_samples(LOGS / "meter-id.csv").columns == ("Load (kW)",)
    assert read("unit_id,heater,w\n7,40,1.5\n7,40,0.2\n7,40,3.2\n").columns == ("heater", "w")


@pytest.mark.parametrize("columns", [None, "w"])
def test_a_matrix_with_a_row_for_each_channel(columns):
    path = LOGS / "channels-by-time.mat"
    np.testing.assert_array_equal(wdrl.read_samples(path, columns).values, scipy.io.loadmat(path)["w"].T)


def test_a_series_with_several_values_on_each_line(read):
    text = (LOGS / "wrapped.AT2").read_text()
    thousandths = [1, 3, -2, 5, -4, 2, -6, 1, 7, -3, -1, 4, -5, 2, 6]
    close(1000 * read(text).values[:, 0], thousandths)
    with pytest.raises(wdrl.InputError, match="several values on each line, but its 15 values"):
        read(text.replace("15,", "16,"))
    assert read("Export of 6 values\na,b,c\n1.5,2,3\n4,5.5,6\n").values.shape == (2, 3)


@needs_data
@pytest.mark.parametrize(("file", "stage"), [("building.csv", 3600), ("tclab.txt", 3)])
def test_plant_logs_against_pandas(file, stage):
    path = DATA / "plant-logs" / file
    for settings in ({}, {"resample": stage}):
        close(wdrl.read_samples(path, **settings).values, pd.read_csv(path, index_col=0))


def test_a_buoy_whose_wave_height_is_mostly_a_sentinel(read):
    rows = (f"2024 01 01 {i // 6:02} {i % 6}0 {90 + i:3} {1 + i / 100 if i % 6 == 4 else 99:5.2f}" for i in range(48))
    text = "#YY  MM DD hh mm WDIR WVHT\n#yr  mo dy hr mn degT m\n" + "\n".join(rows)
    with pytest.warns(wdrl.WDRLWarning, match="99 in 40 row.s. of WVHT.*--missing=WVHT=99 "):
        read(text, "WDIR,WVHT")
    samples = read(text, "WDIR,WVHT", missing="WVHT=99", drop_missing=True)
    assert samples.description.splitlines()[-1].split() == ["WVHT", "8", "1.04", "1.25", "1.46"]
    assert str(samples.times[1]) == "2024-01-01T01:40:00.000000"


@pytest.mark.parametrize(
    ("sentinel", "level", "warns"), [(-7999, 5, 1), (999.9, 20, 1), (-127, 20, 1), (999, 1003, 0), (99, 97, 0)]
)
def test_a_sentinel_must_stand_apart(read, sentinel, level, warns):
    values = np.append(level + np.random.default_rng(0).normal(size=50).round(2), [sentinel, sentinel])
    with warnings.catch_warnings(record=True, action="always") as caught:
        samples = read("w\n" + "\n".join(map(str, values)))
    assert [f"--missing={sentinel} " in str(each.message) for each in caught] == [True] * warns
    assert samples.values[:, 0].tolist() == values.tolist()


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


@needs_data
def test_the_niles_year_is_no_disturbance(p):
    nile = DATA / "series" / "nile.csv"
    assert wdrl.read_samples(nile).values.mean() == pytest.approx(919.35)
    with pytest.raises(wdrl.InputError, match="it has volume.*1: year, 2: volume"):
        wdrl.load_problem(p, samples=nile)
