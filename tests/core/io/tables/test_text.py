import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import wdrl_gym as wdrl

CLEAN = "date,d\u00e9bit,wind,sky\n2020/01/01,1.5,-2,sun\n2020/01/02,1250.25,0.5,rain\n2020/01/03,-3,1e-2,fog\n"
VALUES = [[1.5, -2], [1250.25, 0.5], [-3, 0.01]]
ROWS = [[1.5, 310], [0.2, 420], [3.2, 380], [0.7, 20]]
BODY = "1.5,310\n0.2,420\n3.2,380\n0.7,20\n"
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
        ("a,b\n1,2\n3,4\0\x005\n0,1\n", None, "row 3, b: .* is not a finite"),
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


# Any numbers include those such as 999, which rightly get a warning and must still come back.
@pytest.mark.filterwarnings("ignore:.*like sentinel values:wdrl_gym.errors.WDRLWarning")
@settings(max_examples=25)
@given(arrays(float, (6, 2), elements=st.floats(-1e12, 1e12)), st.sampled_from([",.", ";,", "\t,", "\t.", " ."]))
def test_any_numbers_come_back_exactly(tmp_path_factory, values, separators):
    path = tmp_path_factory.mktemp("log") / "log.txt"
    rows = [separators[0].join(f"{v:.17e}".replace(".", separators[1]) for v in row) for row in values]
    path.write_text("\n".join([f"a{separators[0]}b", *rows]))
    np.testing.assert_array_equal(wdrl.read_samples(path, "a,b").values, values)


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


@pytest.mark.parametrize("encoding", ["cp1251", "cp1253", "gbk", "shift_jis", "cp437", "mac_roman"])
def test_a_code_page_never_changes_a_number(read, encoding):
    names = "\u6e29\u5ea6 \u0442\u0435\u043c\u043f \u03b8\u03b5\u03c1 \u00e4\u00f6\u00fc\u00c5".encode(
        encoding, "ignore"
    ).decode(encoding)
    assert read(f"a {names},b\n{BODY}", saved_as=encoding).values.tolist() == ROWS
