from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_scripts.cli import app

LOGS = Path(__file__).parents[1] / "data"
LONG = pd.read_csv(LOGS / "long.csv")
WIDE = [[3.1, 40], [2.7, 55], [3.4, 35], [2.9, 60]]
START = pd.Timestamp("2024-01-01")


def readings(tag, seconds, values):
    return pd.DataFrame({"time": START + pd.to_timedelta(seconds, "s"), "tag": tag, "value": values})


def csv(*frames):
    return pd.concat(frames).to_csv(index=False)


LEVEL = readings("level", np.arange(7, 600, 20), np.random.default_rng(0).normal(size=30).round(3))
VALVE = readings("valve", [0, 75, 80, 400], [40, 10, 55.5, 20])


def valve_means(valve):
    """By brute force: the value in every second, and then the mean of each minute."""
    seconds = valve.set_index("time")["value"].reindex(pd.date_range(START, periods=600, freq="s"), method="ffill")
    return seconds.to_numpy().reshape(10, 60).mean(axis=1)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.sort_values("tag", kind="stable"),
        LONG.sample(frac=1, random_state=0),
        LONG[["tag", "value", "time"]],
        LONG.set_axis(["Zeit", "Messstelle", "Wert"], axis=1),
        LONG.assign(unit=["C", "%"] * 4, quality=192, row=range(8)),
        LONG.assign(time=np.repeat(range(4), 2)).sort_values("tag", kind="stable"),
    ],
)
def test_each_tag_becomes_a_column(read, frame):
    assert read(csv(frame), "Outdoor,heater").values.tolist() == WIDE


def test_other_forms_of_tag(read, tmp_path):
    LONG.assign(time=pd.to_datetime(LONG["time"]), tag=[7, 12] * 4).to_parquet(tmp_path / "log.parquet")
    samples = wdrl.read_samples(tmp_path / "log.parquet")
    assert (samples.columns, samples.values.tolist()) == (("7", "12"), WIDE)
    assert read(csv(LONG.replace("heater", "Total, kW")), "outdoor,Total, kW").values.tolist() == WIDE
    assert read(csv(LONG[::2]), "outdoor").values.tolist() == [row[:1] for row in WIDE]
    two_sites = csv(LONG.assign(site="A"), LONG.assign(site="B", value=-LONG["value"]))
    assert read(two_sites, "outdoor.B,heater.A").values.tolist() == [[-a, b] for a, b in WIDE]
    two_values = "time,site,t,wind\n2024-01-01,A,1,2\n2024-01-01,B,3,4\n2024-01-02,A,0,6\n2024-01-02,B,7,8\n"
    assert read(two_values, "B.wind,A.wind").values.tolist() == [[4, 2], [8, 6]]


def test_a_tag_that_is_spelled_in_two_ways(read):
    text = csv(LONG.replace("heater", "the heater"))
    assert read(text.replace("the ", "the\u00a0 ", 1)).values.tolist() == WIDE
    with pytest.warns(wdrl.WDRLWarning, match="differ only in letter case"):
        assert read(text.replace("the ", "The ", 1), "outdoor,The heater+the heater").values.tolist() == WIDE


def test_registers_that_take_turns():
    assert wdrl.read_samples(LOGS / "stacked.csv", "In Low+In High").values[:, 0].tolist() == [0.31, 0.27, 0.44, 0.38]
    for column in ("Volume", 4):
        with pytest.raises(wdrl.InputError, match="a signal for each Register.*In Low, Out Low.*A.B"):
            wdrl.read_samples(LOGS / "stacked.csv", [column])
    assert len(wdrl.read_samples(LOGS / "stacked.csv", "Volume", time="none").values) == 8


def test_a_column_of_words_is_not_always_a_tag(read):
    wide = LONG.assign(time=pd.date_range("2024", periods=8, freq="h")).set_axis(["time", "mode", "w"], axis=1)
    assert read(csv(wide)).columns == ("w",)
    unnamed = csv(LEVEL, VALVE).replace("tag", "what")
    with pytest.warns(wdrl.WDRLWarning, match="If what names the signal in each row, give it as tag"):
        read(
            csv(LEVEL, LEVEL.assign(tag="b", time=LEVEL["time"] + pd.Timedelta("3s"))).replace("tag", "what"),
            resample=60,
        )
    assert read(unnamed, tag="what", hold="valve", resample=60).columns == ("level", "valve")


def test_tags_with_no_times_are_not_pooled_in_silence(read):
    with pytest.warns(wdrl.WDRLWarning, match="tags but no times"):
        read(csv(LONG[["tag", "value"]]))


def test_a_tag_that_lacks_a_time(read):
    text = csv(LONG.drop(index=3))
    with pytest.raises(wdrl.InputError, match="row 4: heater has no value.*2021-03-13 02:00.*resample"):
        read(text)
    assert read(text, "outdoor").values.tolist() == [row[:1] for row in WIDE]


@pytest.mark.parametrize("is_wide", [False, True])
def test_tags_with_their_own_times_are_aligned(read, is_wide):
    flow = readings("flow", np.arange(3, 600, 120), [5, 3, 8, 1, 4.0])
    frame = pd.concat([LEVEL, VALVE, flow]).sort_values("time")
    text = frame.pivot(index="time", columns="tag", values="value").to_csv() if is_wide else csv(frame)
    samples = read(text, "level,valve,flow", resample=60, hold="valve")
    level = LEVEL.set_index("time")["value"].resample("60s").mean()
    close(samples.values, np.c_[level, valve_means(VALVE), flow["value"].repeat(2)])
    np.testing.assert_array_equal(samples.times, level.index)
    assert "valve held between its 4 readings" in samples.description
    assert "flow held for 2 stages" in samples.description
    with pytest.raises(wdrl.InputError, match="valve has no value for 7 of 10 stages.*name it in hold"):
        read(text, "level,valve", resample=60)


def test_a_held_value_is_unknown_before_its_first_reading_and_after_a_bad_one(read):
    valve = readings("valve", [130, 250, 290], [40, 0, 20]).assign(quality=["Good", "Bad", "Good"])
    text, settings = csv(LEVEL.assign(quality="Good"), valve), {"resample": 60, "hold": "valve"}
    with pytest.raises(wdrl.InputError, match="valve has no value for 3 of 10 stages"):
        read(text, **settings)
    with pytest.warns(wdrl.WDRLWarning, match="--missing quality=Bad"):
        read(text, drop_missing=True, **settings)
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        samples = read(text, missing="quality=Bad", drop_missing=True, **settings)
    assert samples.values[:, 1].tolist() == [40, 20, 20, 20, 20, 20]
    assert pd.DatetimeIndex(samples.times).minute.tolist() == [3, 5, 6, 7, 8, 9]


def test_uneven_readings_in_every_stage_suggest_hold(read):
    valve = readings("valve", [0, 50, 65, 70, 115, 130], [1, 7, 3, 2, 4, 0])
    with pytest.warns(wdrl.WDRLWarning, match="valve has uneven times.*hold"):
        assert read(csv(LEVEL, valve), "valve", resample=60).values[:, 0].tolist() == [4, 3, 0]


def test_disturbances_are_recovered_from_a_long_table(tmp_path):
    w, u, x = np.random.default_rng(1).normal(size=9), valve_means(VALVE), [0.0]
    for t in range(9):
        x.append(0.5 * x[t] + u[t] + w[t])
    (path := tmp_path / "log.csv").write_text(csv(readings("x", 60 * np.arange(10), x), VALVE))
    source = {"file": path, "states": "x", "controls": "valve", "hold": "valve", "resample": True}
    close(wdrl.load_problem(LOGS / "scalar.toml", samples=source, stage_duration=60).samples[:, 0], w)


def test_the_flags_reach_the_reader():
    arguments = ["solve", str(LOGS / "plant.toml"), "--samples", str(LOGS / "long.csv"), "--tag", "tag", "--resample"]
    result = CliRunner().invoke(app, [*arguments, "--hold", "valve"])
    assert result.exit_code == 2
    assert "Unknown column 'valve'" in result.output


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hold": "heater"}, "Give resample too"),
        ({"columns": "outdoor", "hold": "heater", "resample": 3600}, "heater, which is not read"),
        ({"tag": "tag", "time": "none"}, "tag needs the time"),
        ({"columns": "outdoor+sun"}, "Unknown tag 'sun'"),
        ({"resample": 1e-6}, "choose a longer stage"),
    ],
)
def test_what_is_refused(settings, message):
    with pytest.raises(wdrl.InputError, match=message):
        wdrl.read_samples(LOGS / "long.csv", **settings)
