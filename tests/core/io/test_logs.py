import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import DATA, close, needs_data

import wdrl_gym as wdrl

CLEAN = "date,d\u00e9bit,wind,sky\n2020/01/01,1.5,-2,sun\n2020/01/02,1250.25,0.5,rain\n2020/01/03,-3,1e-2,fog\n"
VALUES = [[1.5, -2], [1250.25, 0.5], [-3, 0.01]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        EUROPEAN.replace("1250", "1.250"),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("1250.25", '"1,250.25"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n\r\n,,,\r\n"),
        CLEAN.upper(),
        "Plant log, 2020\nMade by: me,,,\n\n" + CLEAN,
        CLEAN.replace("sky\n", "sky\n,(l/s),(m/s),\n"),
        "# a comment\n" + CLEAN + "\nSource: our own gauges\n",
    ],
)
def test_files_as_people_save_them(read, text, encoding):
    for columns in (None, "D\u00e9bit, WIND", [2, 3]):
        assert read(text, columns, saved_as=encoding).values.tolist() == VALUES


def test_names_come_before_units_and_a_reversed_log_is_noticed(read):
    assert read("flow,temp\nkW,degC\n1.5,2\n").columns == ("flow", "temp")
    with pytest.warns(wdrl.WDRLWarning, match="date falls from row to row"):
        read("date,w\n2020-01-03,1\n2020-01-02,5\n2020-01-01,2\n")


def test_it_says_what_was_read(read):
    description = read(EUROPEAN).description
    for fact in ("3 rows of d\u00e9bit, wind", "semicolons", "left out date, sky"):
        assert fact in description


@pytest.mark.parametrize(
    ("text", "arguments", "values"),
    [
        (CLEAN.partition("\n")[2], {}, VALUES),
        ("# a b\n1.5 -2\n3 4\n", {}, [[1.5, -2], [3, 4]]),
        (",0,1\n0,1.5,2.5\n1,3.5,0.5\n", {}, [[1.5, 2.5], [3.5, 0.5]]),
        ("0,1\n1.5,2.5\n3.5,0.5\n", {}, [[1.5, 2.5], [3.5, 0.5]]),
        ("time,101,102\n2024-01-01,1.5,2\n2024-01-02,3,4\n", {"columns": "102,101"}, [[2, 1.5], [4, 3]]),
        ("a\n1.5\nERR\n-9999.0\n2\n", {"missing": "ERR,-9999", "drop_missing": True}, [[1.5], [2]]),
        ("a,b,c\n1,2,x\0y\n```\n", {}, [[1, 2]]),
        ("flow\n1,5\n2,25\n", {"columns": "flow"}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"decimal": "."}, [[1, 5], [2, 25]]),
        ("a;b\n1.250;2\n", {"decimal": ","}, [[1250, 2]]),
        ("year,flow\n1871,1120\n1872,963\n", {}, [[1120], [963]]),
        ("T,p\n20.5,1\n19,3\n21,2\n", {}, [[20.5, 1], [19, 3], [21, 2]]),
        ("a,b\n\u22121,2\n,3\nNA,4\n#N/A,5\n6,7\n", {"drop_missing": True}, [[-1, 2], [6, 7]]),
    ],
)
def test_layouts(read, text, arguments, values):
    assert read(text, **arguments).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("a,b\n1,2\n\n3,\n", None, "row 4: b has no value"),
        ("a,b\n,2\n3,4\n5,1\n", None, "row 2: a has no value"),
        (",2.5\n3,4.5\n5,1.5\n", None, "row 1: column 1 has no value"),
        ("a,b\nerr,2\n3,4\n5,1\n", None, "row 2, a: 'err' is not"),
        ("a\n1.5\nerr\n3\n", None, "row 3, a: 'err' is not"),
        ("a,b\n1,2\n3,inf\n0,1\n", None, "row 3, b: 'inf' is not a finite"),
        ("a,b\n1,2\n3,4,5\n0,1\n", None, "row 3, has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", None, "2 names in its header but 4 cells"),
        ("a;b\n1.250;2\n", None, "'1.250' is ambiguous"),
        ("1,5\n2,25\n", None, "could be one number or two"),
        ("1871,1120.5\n1872,963\n", None, "holds years.*1: no name, 2: no name"),
        ("n,w\n1,0.5\n2,0.1\n3,0.7\n", None, "n runs one way"),
        ("day,w\nMon,1\nTue,3\nTotal,4\n", None, "row 4, looks like a summary"),
        ("n,a\nx,1.5\ny,2.5\nMin,1.5\nMax,2.5\n", None, "looks like a summary"),
        ("a,b\n1.5,2\n2.5,3\n0.3,1\n4.3,6\n", None, "row 5, is the sum"),
        ("0\n101.5\n99.5\n100.1\n", None, "may be a header"),
        ("a,a\n1,2\n", "a", "several columns 'a'"),
        (CLEAN, "wnd", "Did you mean 'wind'"),
        (CLEAN, "sky", "row 2, sky: 'sun' is not"),
        ("1.5,2.5\n", "a", "has no header"),
        ("a,b\n", None, "no rows of numbers"),
        ('a,b,c\n1,2,"x\n3,4,y\n', None, "not a valid table"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(read, text, columns, message):
    with pytest.raises(wdrl.InputError, match=message):
        read(text, columns)


@settings(max_examples=25)
@given(arrays(float, (6, 2), elements=st.floats(-1e12, 1e12)), st.sampled_from([",.", ";,", "\t,", "\t.", " ."]))
def test_any_numbers_come_back_exactly(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("log") / "log.txt"
    rows = [marks[0].join(f"{v:.17e}".replace(".", marks[1]) for v in row) for row in values]
    path.write_text("\n".join([f"a{marks[0]}b", *rows]))
    np.testing.assert_array_equal(wdrl.read_samples(path, "a,b").values, values)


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


@needs_data
def test_the_niles_year_is_no_disturbance(p):
    nile = DATA / "series" / "nile.csv"
    assert wdrl.read_samples(nile).values.mean() == pytest.approx(919.35)
    with pytest.raises(wdrl.InputError, match="it has volume.*1: year, 2: volume"):
        wdrl.load_problem(p, samples=nile)


def test_disturbances_are_recovered_from_states_and_inputs(tmp_path):
    p, rng = wdrl.load_problem("quadruple-tank"), np.random.default_rng(0)
    u, w, x = rng.standard_normal((30, 2)), rng.standard_normal((30, 2)), [np.ones(4)]
    for t in range(29):
        x.append(p.A @ x[-1] + p.B @ u[t] + p.Xi @ w[t])
    recovered = wdrl.recover_samples(p.A, p.B, p.Xi, x, u)
    close(recovered.values, w[:29])
    assert recovered.unexplained < 1e-12
    with pytest.warns(wdrl.WDRLWarning, match="unexplained"):
        assert wdrl.recover_samples(p.A, p.B, p.Xi, x + rng.standard_normal((30, 4)), u).unexplained > 0.5
    with pytest.raises(wdrl.InputError, match="rank 1"):
        wdrl.recover_samples(p.A, p.B, np.ones((4, 2)), x, u)

    log = np.hstack([x, u])
    log[10, 0] = np.nan
    np.savetxt(tmp_path / "log.csv", log, delimiter=",", header="a,b,c,d,p,q")
    source = {"file": tmp_path / "log.csv", "states": "a,b,c,d", "controls": "p,q", "drop_missing": True}
    close(wdrl.load_problem(p, samples=source).samples, np.delete(w[:29], [9, 10], axis=0))
