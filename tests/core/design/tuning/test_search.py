import math

import numpy as np
import pytest
from scipy.signal import lfilter
from support import close
from vega_datasets import local_data

import wdrl_gym as wdrl
from wdrl_gym.intervals import mean_interval


@pytest.fixture
def plant(p):
    return p.replace(horizon=30, initial_mean=[0, 0], initial_cov=0)


@pytest.fixture
def weather():
    values = wdrl.read_samples(local_data.seattle_weather.filepath, "temp_max,wind").values
    return (values - values.mean(axis=0)) / values.std(axis=0)


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, 2))


def test_seattle(plant, weather):
    p = plant.replace(samples=weather[:365])
    for penalty, mean in ((math.inf, 16.877), (0.24, 12.431)):
        costs = wdrl.backtest(p, wdrl.solve(p.replace(penalty=penalty)).policy, weather[365:])
        assert (len(costs), costs.mean()) == (36, pytest.approx(mean, abs=5e-4))
    result = wdrl.tune_penalty(plant, weather)
    assert (result.verdict, result.candidates[-1].penalty) == ("better", math.inf)
    assert any("autocorrelated" in note for note in result.notes)


def test_a_backtest_is_a_plain_replay(plant):
    policy, series, x, cost = wdrl.solve(plant).policy, noise(30), np.zeros(2), 0
    for t, w in enumerate(series):
        u = policy(x, t)
        cost, x = cost + x @ plant.Q @ x + u @ plant.R @ u, plant.A @ x + u + 0.35 * w
    close(wdrl.backtest(plant, policy, series), [cost + x @ plant.Qf @ x])


def test_on_independent_noise_it_does_not_claim_that_robustness_helps(plant):
    results = [wdrl.tune_penalty(plant, noise(3000, seed)) for seed in range(20)]
    assert sum(result.verdict == "better" for result in results) <= 3
    assert not any("autocorrelated" in note or "drifts" in note for result in results for note in result.notes)


def test_it_says_when_lqg_wins(plant):
    alternating = noise(900) * 0.3 + (-1) ** np.arange(900)[:, None]
    result = wdrl.tune_penalty(plant, alternating)
    assert (result.penalty, result.verdict, result.conclusion[:8]) == (math.inf, "lqg", "Keep LQG")


def test_the_last_part_takes_no_part_in_the_choice(plant, weather):
    spoiled = weather.copy()
    spoiled[1023:] = noise(438) * 0.3 + (-1) ** np.arange(438)[:, None]
    clean, result = wdrl.tune_penalty(plant, weather), wdrl.tune_penalty(plant, spoiled)
    assert (result.penalty, result.problem, result.rows) == (clean.penalty, clean.problem, (584, 439, 438))
    assert (result.verdict, "does not help" in result.conclusion) == ("worse", True)


def test_warnings_and_refusals(plant):
    notes = " ".join(
        wdrl.tune_penalty(plant, noise(400) + (np.arange(400) > 250)[:, None] * 2, penalties=[0.1, 1]).notes
    )
    for words in ("w1 drifts", "Too little data", "Penalty 0.1 was left out"):
        assert words in notes
    with pytest.raises(wdrl.InputError, match="Give at least 204 rows"):
        wdrl.tune_penalty(plant, noise(100))
    with pytest.raises(wdrl.InputError, match="split must be"):
        wdrl.tune_penalty(plant, noise(400), split=(0.6, 0.5))


def test_the_interval_allows_for_dependent_windows():
    series = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((1000, 49)))
    covered = [np.mean([low < 0 < high for low, high in (mean_interval(s, lags) for s in series)]) for lags in (1, 7)]
    assert covered[0] < 0.8 < 0.9 < covered[1] < 0.97
