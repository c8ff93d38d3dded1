from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close, scalar

import wdrl_gym as wdrl
from wdrl_gym.problem import as_log

LOGS = Path(__file__).parents[1] / "data"
# Across a month's end and a midnight, with one hour missing.
TIMES = pd.date_range("2024-01-31 20:00", periods=40, freq="h").delete(30)
VALUES = np.random.default_rng(0).normal(size=39).round(2)
SECONDS = (TIMES - pd.Timestamp(0)).total_seconds()
BEFORE = TIMES - pd.Timedelta(hours=1)


def log(header, stamps):
    return f"{header};w\n" + "".join(f"{stamp};{value}\n" for stamp, value in zip(stamps, VALUES, strict=True))


DATE_FORMATS = [
    ("time", "%Y-%m-%d %H:%M"),
    ("time", "%Y-%m-%dT%H:%M:%S+02:00"),
    ("time", "%Y-%m-%dT%H:%M:%S.000Z"),
    ("Zeit", "%d.%m.%Y %H:%M:%S,000"),
    ("when", "%d/%m/%Y %H:%M"),
    ("when", "%m/%d/%Y %I:%M:%S %p"),
    ("when", "%m/%d/%y %H:%M"),
    ("when", "%d.%m.%y %H:%M"),
    ("when", "%d-%b-%Y %H:%M:%S"),
    ("when", "%a %b %d %H:%M:%S %Y"),
    ("when", "%B %d, %Y %H:%M"),
    ("when", "%d/%m/%Y %I:%M %p"),
    ("when", "%d-%b-%y %I.%M.%S.000000 %p"),
    ("when", "%A, %B %d, %Y at %I %p"),
    ("when", "%y-%m-%d %H:%M:%S"),
    ("when", "%H:%M %d/%m/%Y"),
    ("when", "%d/%b/%Y:%H:%M:%S +0100"),
    ("when", "%a %b %d %H:%M:%S CET %Y"),
    ("when", "%m/%d/%Y %I:%M %p Eastern Standard Time"),
    ("time", "%Y%m%d_%H%M%S"),
    ("date;time;half", "%m/%d/%Y;%I:%M;%p"),
    ("date;time", "%Y%m%d;%H:%M"),
    ("TIMESTAMP_START", "%Y%m%d%H%M"),
    ("Date;Time", "%d/%m/%Y;%H:%M"),
    ("date;hour", "%Y-%m-%d;%H"),
    ("year;month;day;hour", "%Y;%m;%d;%H"),
    ("year;doy;hhmm", "%Y;%j;%H%M"),
]
COUNTS = {
    "epoch": SECONDS,
    "timestamp": SECONDS * 1000,
    "date": SECONDS / 86400 + 25569,
    "datenum": SECONDS / 86400 + 719529,
}


@pytest.mark.parametrize(
    "text",
    [
        *(log(header, TIMES.strftime(date_format)) for header, date_format in DATE_FORMATS),
        *(log(header, counts) for header, counts in COUNTS.items()),
        log("when", [each.removesuffix(" 00:00") for each in TIMES.strftime("%d/%m/%Y %H:%M")]),
        log("when", [f"{each:%d.%m.%Y %H:%M} - {each.hour + 1}:00" for each in TIMES]),
        log("date;time", [f"{each:%m/%d/%Y};{each.hour + 1}:00" for each in BEFORE]),
    ],
    ids=lambda text: text.splitlines()[1],
)
def test_date_formats(read, text):
    with pytest.warns(wdrl.WDRLWarning, match=r"gap in 1 place.s., first from row 31 .2024-02-02 01:00. to row 32"):
        samples = read(text)
    np.testing.assert_array_equal(samples.times, TIMES)
    np.testing.assert_array_equal(samples.values[:, 0], VALUES)


@pytest.mark.parametrize(
    ("header", "stamps"), [("clock", TIMES.strftime("%H:%M")), ("time (min)", (SECONDS - SECONDS[0]) / 60)]
)
def test_times_with_no_date(read, header, stamps):
    with pytest.warns(wdrl.WDRLWarning, match="gap in 1 place"):
        np.testing.assert_array_equal(np.diff(read(log(header, stamps)).times), np.diff(TIMES))


@pytest.mark.parametrize("codes", ["%d%m%y %H%M", "%d%m%Y %H%M%S"])
def test_packed_times_may_have_lost_their_leading_zeros(read, codes):
    stamps = [";".join(str(int(part)) for part in stamp.split()) for stamp in TIMES.strftime(codes)]
    with pytest.warns(wdrl.WDRLWarning, match="gap in 1 place"):
        np.testing.assert_array_equal(read(log("a;b", stamps), time="a,b", time_format=codes).times, TIMES)


@pytest.mark.parametrize(
    ("name", "codes", "step"),
    [("time", "%H%M", "15min"), ("time", "%H%M", "1h"), ("date", "%d%m%y", "1D"), ("date", "%m%d%y", "1D")],
)
def test_a_clock_or_date_that_is_written_as_a_number_is_doubted(read, name, codes, step):
    times = pd.date_range("2024-02-01", periods=39, freq=step)
    text = log(name, times.strftime(codes).astype(float))
    with pytest.warns(wdrl.WDRLWarning) as caught:
        read(text)
    assert any(f"give time_format, such as '{codes}'" in str(each.message) for each in caught)
    np.testing.assert_array_equal(np.diff(read(text, time_format=codes).times), np.diff(times))


@pytest.mark.parametrize(("name", "first", "step"), [("time", 0, 50), ("time", 0, 1000), ("date", 42001, 1)])
def test_a_count_with_a_gap_is_not_taken_for_digits(read, name, first, step):
    with pytest.warns(wdrl.WDRLWarning, match="gap in 1 place") as caught:
        read(log(name, first + step * np.delete(np.arange(40), 7)))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("header", "stamps", "codes", "seconds"),
    [
        ("date;time", "010524;235000 020524;000000 020524;001000", "%H%M%S", 600),
        ("year;day;time", "2024;1;2350 2024;2;0 2024;2;10", "%Y %j %H%M", 600),
        ("date;time", "20240501;2300 20240501;2400 20240502;100", "%Y%m%d %H%M", 3600),
        ("time", "2300 2400 2500", "%H%M%S", 60),
        ("time", "95959 95959.5 100000", "%H%M%S.%f", 0.5),
    ],
)
def test_packed_clocks(read, header, stamps, codes, seconds):
    text = f"{header};w\n" + "".join(f"{stamp};{w}\n" for stamp, w in zip(stamps.split(), (1, 5, 2), strict=True))
    assert (np.diff(read(text, columns="w", time_format=codes).times) / np.timedelta64(1, "s") == seconds).all()


def test_the_user_can_name_the_time_or_ignore_it(read):
    text = log("code", TIMES.strftime("%Hh_%d_%m_%Y"))
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        np.testing.assert_array_equal(read(text, time="code", time_format="%Hh_%d_%m_%Y").times, TIMES)
    with pytest.raises(wdrl.InputError, match="Give time_format"):
        read(text, time="code")
    assert read(log("time", TIMES), time="none").times is None


@pytest.mark.parametrize(
    ("header", "written", "given"),
    [
        ("when", "%H:%M/%d/%m/%Y +0100", "%H:%M/%d/%m/%Y %z"),
        ("when", "%Y:%m:%d %H:%M CET", "%Y:%m:%d %H:%M %Z"),
        ("when", "%d.%m.%Y %H:%M:%S,0", "%d.%m.%Y %H:%M:%S,%f"),
        ("a;b", "%H%M;%y%m%d", "%H%M %y%m%d"),
    ],
)
def test_a_given_format(read, header, written, given):
    with pytest.warns(wdrl.WDRLWarning, match="gap in 1 place"):
        samples = read(log(header, TIMES.strftime(written)), time=header.split(";"), time_format=given)
    np.testing.assert_array_equal(samples.times, TIMES)


@pytest.mark.parametrize(
    ("file", "settings", "first", "spacing"),
    [
        ("am-pm.csv", {}, "2024-02-10 13:00", "24h"),
        ("dotted-fraction.csv", {}, "2024-02-01 10:00", "100ms"),
        ("zone-name.csv", {}, "2024-07-01", "1h"),
        ("short-year.csv", {}, "2024-02-13 10:00", "24h"),
        ("index-and-column.parquet", {}, "2024-01-01", "1h"),
        ("no-x.lvm", {}, 0, "10ms"),
        ("wrapped.AT2", {}, 0, "20ms"),
        ("micro.csv", {"time_unit": "us"}, 5, "10ms"),
    ],
)
def test_the_times_of_loggers(file, settings, first, spacing):
    samples = wdrl.read_samples(LOGS / file, **settings)
    first = pd.Timestamp(first) if isinstance(first, str) else pd.Timedelta(seconds=first)
    assert samples.values.shape[1] == 1
    assert list(pd.Index(samples.times)) == [first + i * pd.Timedelta(spacing) for i in range(len(samples.values))]


@pytest.mark.parametrize("settings", [{}, {"time": 1}, {"time_format": "%m/%d %H:%M:%S"}])
def test_energyplus_gives_no_year(settings):
    with pytest.warns(wdrl.WDRLWarning, match=r"gap in 1 place.*row 5 .2001-01-10 01:00. to row 6"):
        times = wdrl.read_samples(LOGS / "no-year.csv", **settings).times
    assert (np.diff(times) / np.timedelta64(1, "h")).tolist() == [1, 1, 1, 4, 1]


@pytest.mark.parametrize("start", ["2001-12-31", "2001-02-28", "2004-02-28"])
def test_dates_with_no_year_have_no_false_gap(read, start):
    hours = pd.date_range(start, periods=39, freq="h")
    np.testing.assert_array_equal(read(log("when", hours.strftime("%b %d %H:%M"))).times, hours)


@pytest.mark.parametrize(
    ("stamps", "second"),
    [
        (["01/02/2024 10:00", "01/02/2024 11:00"], "2024-01-02 11:00"),
        (["24-02-13 10:00", "24-02-13 11:00"], "2013-02-24 11:00"),
        (["01/01/2024", "01/02/2024"], "2024-01-02"),
    ],
)
def test_an_open_order_of_day_and_month_is_said(read, stamps, second):
    with pytest.warns(wdrl.WDRLWarning, match="order of day, month and year is open.*time_format"):
        assert read("when,w\n{},1.5\n{},0.5\n".format(*stamps)).times[1] == pd.Timestamp(second)


def test_day_and_month_are_never_ordered_row_by_row(read):
    assert read("when,w\n01.01.2024,1\n01.02.2024,5\n01.03.2024,2\n").times[1] == pd.Timestamp("2024-02-01")
    with pytest.warns(wdrl.WDRLWarning, match="no time in 1 row.s., first in row 4.*time_format"):
        read("when,w\n13/02/2024,1\n14/02/2024,5\n02/15/2024,2\n")


@pytest.mark.parametrize(
    ("header", "written"), [("Zeit", "%Hh_%d_%m"), ("x", "%Y:%m:%d %H:%M h"), ("Datum;Zeit", "%d Mai %Y;%H:%M")]
)
def test_times_that_cannot_be_read_are_never_ignored(read, header, written):
    stamps = pd.date_range("2024", periods=39, freq="h").strftime(written)
    with pytest.warns(wdrl.WDRLWarning, match=f"{header.split(';')[0]}, as in .*time_format"):
        read(log(header, stamps))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time_format": "mixed"}, "time_format must be like"),
        ({"time_format": "%d %Q"}, "unknown or repeated code"),
        ({"time_format": "%d.%m.%Y"}, "'2024-01-31 20:00:00', was not understood"),
        ({"time_unit": "weeks"}, "Unknown time_unit"),
    ],
)
def test_a_wrong_setting_for_the_time(read, settings, message):
    with pytest.raises(wdrl.InputError, match=message):
        read(log("time", TIMES), **settings)


def test_a_count_since_power_on_is_no_date(read):
    counts = 200_000_000 + 10_000 * np.arange(39)
    for samples in (read(log("TimeUS", counts)), read(log("timestamp", counts), time_unit="us")):
        np.testing.assert_array_equal(samples.times, counts.astype("timedelta64[us]"))
    with pytest.warns(wdrl.WDRLWarning, match="1976.*time_unit"):
        read(log("timestamp", counts))


@pytest.mark.parametrize(
    ("line", "seconds"),
    [
        ("Sample rate: 4 Hz", 0.25),
        ("Sampling interval (ms);10", 0.01),
        ("# dt = 0,5 min", 30),
        ("Interval: 0:01:30", 90),
    ],
)
def test_an_interval_above_the_table(read, line, seconds):
    times = read(f"{line}\n\na;b\n1.5;2\n0.3;4\n2.2;1\n").times
    close(times / np.timedelta64(1, "s"), [0, seconds, 2 * seconds])


CHANGES = [
    ("Europe/Paris", "2024-03-30 20:00"),
    ("Europe/London", "2024-10-26 20:00"),
    ("US/Pacific", "2024-11-02 23:00"),
]


@pytest.mark.parametrize(("zone", "start"), CHANGES)
def test_a_change_to_summer_time_is_no_gap(read, zone, start):
    hours = pd.date_range(start, periods=39, freq="h", tz=zone)
    columns = {"at": hours, "w": VALUES}
    logs = [read(log("time", stamps)) for stamps in (hours, hours.strftime("%d.%m.%Y %H:%M %Z"))]
    frames = [pd.DataFrame(columns), pl.from_pandas(pd.DataFrame(columns))]
    for each in logs + [as_log("samples", frame, 1) for frame in frames]:
        np.testing.assert_array_equal(each.times, pd.date_range(start, periods=39, freq="h"))


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize("spacing", ["h", "15min"])
def test_a_clock_with_no_zone_that_changes_is_named(read, zone, start, spacing):
    text = log("time", pd.date_range(start, periods=39, freq=spacing, tz=zone).tz_localize(None))
    with pytest.warns(wdrl.WDRLWarning, match="change for summer time in 1 place"):
        read(text)
    with pytest.warns(wdrl.WDRLWarning) as caught:
        read(text, resample=3600)
    assert "summer time" in str(caught[0].message)


def test_resampling_agrees_with_pandas(read):
    expected = pd.Series(VALUES, TIMES).resample("3h").mean()
    samples = read(log("time", TIMES), resample=3 * 3600)
    close(samples.values[:, 0], expected)
    np.testing.assert_array_equal(samples.times, expected.index)
    with pytest.warns(wdrl.WDRLWarning, match="resampled log has a gap"):
        np.testing.assert_array_equal(read(log("time", TIMES), resample=1800).values[:, 0], VALUES.repeat(2))


def test_a_spacing_that_is_not_the_stage(read):
    samples = read(log("time", pd.date_range("2024", periods=39, freq="h")))
    assert scalar(samples=samples, stage_duration=3600).samples.shape == (39, 1)
    with pytest.warns(wdrl.WDRLWarning, match="3600 s apart.*counts time in hours"):
        scalar(samples=samples, stage_duration=1)


FRAMES = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "arrow": lambda columns: pd.DataFrame(columns).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_match_by_name_wherever_samples_go(kind):
    sun, outdoor = list(range(39)), VALUES.tolist()
    times = pd.date_range("2024", periods=39, freq="h", tz="UTC").to_pydatetime().tolist()
    frame, rows = (
        FRAMES[kind]({"at": times, "Sun (W)": sun, "site": ["a"] * 39, "outdoor": outdoor}),
        np.c_[outdoor, sun],
    )
    p = scalar(Xi=[[1, 0.01]], samples=frame, disturbance_names=["outdoor", "sun"], horizon=3, stage_duration=3600)
    assert p.samples.tolist() == wdrl.load_problem(p, samples=frame).samples.tolist() == rows.tolist()
    policy = wdrl.solve(p).policy
    close(wdrl.backtest(p, policy, frame), wdrl.backtest(p, policy, rows))
    assert wdrl.tune_penalty(p, frame).difference == wdrl.tune_penalty(p, rows).difference
    assert scalar(samples=frame["outdoor"]) == scalar(samples=outdoor)
    with pytest.raises(wdrl.InputError, match="sun has no value at position 1"):
        p.replace(samples=FRAMES[kind]({"sun": [1, None], "outdoor": [1.5, 2.5]}))
    with pytest.warns(wdrl.WDRLWarning, match="x drives outdoor, sun drives sun"):
        assert p.replace(samples=FRAMES[kind]({"sun": [1, 2], "x": [3, 4]})).samples.tolist() == [[3, 1], [4, 2]]


def test_nothing_is_recovered_across_a_frames_gap():
    states = pd.DataFrame({"x": VALUES}, TIMES)
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        recovered = wdrl.recover_samples(1, 1, 1, states, np.zeros(39))
    close(recovered.values[:, 0], np.delete(np.diff(VALUES), 29))
    np.testing.assert_array_equal(recovered.times, TIMES.delete([29, 38]))


def test_minutes_and_seconds_with_a_fraction_are_not_hours_and_minutes(tmp_path):
    (path := tmp_path / "log.csv").write_text(log("time", [f"{(58 + i // 6) % 60:02}:{i % 6}0.5" for i in range(39)]))
    close(np.diff(wdrl.read_samples(path).times) / np.timedelta64(1, "s"), [10] * 38)


def test_a_constant_time_is_passed_over_and_a_signals_own_times_are_noticed(tmp_path):
    stamps = [f"2024-01-01T00:00:00Z;2024-01-02T00:00:00Z;2024-01-01T01:{i:02}:00Z" for i in range(39)]
    (path := tmp_path / "log.csv").write_text(log("_start;_stop;_time", stamps))
    close(wdrl.read_samples(path, "w", resample=60).values[:, 0], VALUES)
    path.write_text(log("time A;A;time B", [f"10:{i:02}:00;{i % 3};10:{i:02}:30" for i in range(39)]))
    with pytest.warns(wdrl.WDRLWarning, match="w may have its own times, in time B"):
        wdrl.read_samples(path, "w")
    assert wdrl.read_samples(path, "w", time="time B").times[0] == np.timedelta64(36030, "s")


def test_switches_are_ones_and_zeros_and_a_tag_that_is_asked_for_is_found(tmp_path):
    states = [("pump", "on"), ("level", "1.5"), ("pump", "OFF"), ("level", "2.5")] * 4
    rows = [f"{tag},{state},2024-01-01 10:{i // 2:02}:00\n" for i, (tag, state) in enumerate(states)]
    (path := tmp_path / "log.csv").write_text("entity_id,state,last_changed\n" + "".join(rows))
    close(wdrl.read_samples(path, "pump,level").values, [[1, 1.5], [0, 2.5]] * 4)
    path.write_text("level,pump\n" + "1.5,True\n2.5,False\n" * 4)
    close(wdrl.read_samples(path, "pump").values[:, 0], [1, 0] * 4)
