from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close

import wdrl_gym as wdrl

METER = Path(__file__).parents[1] / "data" / "meter.csv"
USE = np.random.default_rng(0).uniform(0.1, 2, 24).round(1)
TOTAL = 9990 + np.append(0, np.cumsum(USE))
HOURS = pd.date_range("2024-01-01", periods=25, freq="h")


def log(totals, times=HOURS, **others):
    return pd.DataFrame({"time": times, "gas": np.round(totals, 1), **others}).to_csv(index=False)


def test_a_meter_gets_a_warning_and_a_setting():
    with pytest.warns(wdrl.WDRLWarning, match="running total.*--differences kWh"):
        wdrl.read_samples(METER)
    close(wdrl.read_samples(METER, differences="kWh").values[:, 0], [0.5, 0.9, 0.4, 1.1, 0.2])
    assert wdrl.read_samples(METER, differences="none").values[0, 0] == 700.1


@pytest.mark.parametrize("text", [log(TOTAL), log(TOTAL % 10_000), log(TOTAL[::-1], HOURS[::-1])], ids=range(3))
def test_a_total_is_noticed_by_its_values(read, text):
    with pytest.warns(wdrl.WDRLWarning, match="--differences gas"):
        read(text, resample=3600)


def test_a_rise_belongs_to_the_stage_that_it_covers(read):
    outdoor = np.cos(np.arange(25.0))
    samples = read(log(TOTAL, outdoor=outdoor), differences="gas")
    close(samples.values, np.c_[USE, outdoor[:-1]])
    np.testing.assert_array_equal(samples.times, HOURS[:-1])
    with pytest.warns(wdrl.WDRLWarning, match="falls from row to row"):
        close(read(log(TOTAL[::-1], HOURS[::-1]), differences="gas").values[:, 0], USE)


@pytest.mark.parametrize("settings", [{}, {"resample": 3600}])
@pytest.mark.parametrize(
    ("totals", "lost"),
    [
        (TOTAL % 10_000, [np.argmax(TOTAL >= 10_000) - 1]),
        (np.r_[TOTAL[:5], TOTAL[5:] - TOTAL[5]], [4]),
        (np.r_[TOTAL[:5], 0, 0, TOTAL[7:]], [4, 5, 6]),
        (np.r_[TOTAL[:5], 54321, TOTAL[6:]], [4, 5]),
    ],
    ids=["rollover", "reset", "dropout", "spike"],
)
def test_a_fall_is_no_sample(read, totals, lost, settings):
    with pytest.warns(wdrl.WDRLWarning) as caught:
        samples = read(log(totals), differences="gas", **settings)
    assert any("gas falls in 1 place" in str(each.message) for each in caught)
    close(samples.values[:, 0], np.delete(USE, lost))
    np.testing.assert_array_equal(samples.times, HOURS[:-1].delete(lost))


@pytest.mark.parametrize("settings", [{}, {"resample": 3600}])
def test_the_rise_across_a_gap_is_no_sample(read, settings):
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        samples = read(log(np.delete(TOTAL, [5, 6]), HOURS.delete([5, 6])), differences="gas", **settings)
    close(samples.values[:, 0], np.delete(USE, [4, 5, 6]))


def test_resampling_keeps_the_sum(read):
    close(read(log(TOTAL), differences="gas", resample=3 * 3600).values[:, 0], USE.reshape(8, 3).sum(axis=1))
    halves = read(log(TOTAL), differences="gas", resample=1800)
    close(halves.values[:, 0], USE.repeat(2) / 2)
    assert "gas taken to rise evenly" in halves.description
    late = read(log(TOTAL, HOURS + pd.Timedelta("30min")), differences="gas", resample=3600)
    close(late.values[:, 0], (USE[:-1] + USE[1:]) / 2)


def test_a_total_in_a_long_table(read):
    frame = pd.DataFrame({"time": HOURS, "gas": TOTAL, "wind": np.cos(range(25))}).melt("time")
    close(read(frame.to_csv(index=False), differences="gas").values, np.c_[USE, np.cos(range(24))])


def test_a_total_that_only_falls_is_refused(read):
    with pytest.raises(wdrl.InputError, match="a total that does not fall"):
        read(log(TOTAL[::-1]), differences="gas")
