import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import close, scalar

import wdrl_gym as wdrl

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


def test_the_user_can_name_the_time_or_ignore_it(read):
    text = log("code", TIMES.strftime("%Hh_%d_%m_%Y"))
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        np.testing.assert_array_equal(read(text, time="code", time_format="%Hh_%d_%m_%Y").times, TIMES)
    with pytest.raises(wdrl.InputError, match="Give time_format"):
        read(text, time="code")
    assert read(log("time", TIMES), time="none").times is None


def test_a_change_to_summer_time_is_no_gap(read):
    hours = pd.date_range("2024-03-30 20:00", periods=39, freq="h", tz="Europe/Paris")
    assert set(np.diff(read(log("time", hours)).times)) == {np.timedelta64(1, "h")}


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
