"""Set points, known inputs and cycles."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, extension_values, scalar, seeds, with_references

import wdrl_gym as wdrl
from wdrl_gym.analysis import hybrid_gaps, state_w2_bounds, turnpike

GIVEN = extension_values()["periodic"]
periods = st.sampled_from([None, 1, 3, 5, 20])


@pytest.fixture
def periodic(p):
    return p.replace(**GIVEN["keys"])


def at(data, t):
    rows = np.atleast_2d(data)
    return rows[t % len(rows)]


def by_elimination(p, policy=None):
    """J and the gains, in the user's coordinates: each stage's quadratic in (move, u, x, 1), solved for two of them."""
    n, m, k, N = p.n_states, p.n_controls, p.n_disturbances, p.horizon
    move, u, x, one = np.split(np.eye(k + m + n + 1), np.cumsum([k, m, n]))
    last = np.column_stack([np.eye(n), -at(p.state_reference, N)])
    V, gains = last.T @ p.Qf @ last, []
    for t in reversed(range(N)):
        points = p.samples[t % len(p.samples)] if p.samples.ndim == 3 else p.samples
        drift = p.A @ x + p.B @ u + p.Xi @ move + np.outer(p.Xi @ points.mean(0) + at(p.known_input, t), one)
        error, effort = x - np.outer(at(p.state_reference, t), one), u - np.outer(at(p.control_reference, t), one)
        after = np.vstack([drift, one])
        H = error.T @ p.Q @ error + effort.T @ p.R @ effort - p.penalty * move.T @ move + after.T @ V @ after
        H = H[k:, k:] - H[k:, :k] @ np.linalg.solve(H[:k, :k], H[:k, k:])
        exposure, spread = p.Xi.T @ V[:n, :n] @ p.Xi, points - points.mean(0)
        H[-1, -1] += np.trace(np.linalg.solve(np.eye(k) - exposure / p.penalty, exposure) @ spread.T @ spread) / len(
            points
        )
        gain = -np.linalg.solve(H[:m, :m], H[:m, m:]) if policy is None else np.column_stack(policy.gains(t))
        closed = np.vstack([gain, np.eye(n + 1)])
        V, gains = closed.T @ H @ closed, [gain, *gains]
        V = (V + V.T) / 2
    start = np.append(p.initial_mean, 1)
    return start @ V @ start + np.vdot(V[:n, :n], p.initial_cov), np.array(gains), V


def test_the_given_values(periodic):
    steady = wdrl.steady_state(periodic)
    close(wdrl.solve(periodic).cost, GIVEN["optimal_cost"], 1e-12)
    close(steady.cost_per_stage, GIVEN["cost_per_stage"], 1e-12)
    close(steady.mean_state, GIVEN["orbit_mean_state"], 1e-12)
    close(steady.policy.k, GIVEN["orbit_k"], 1e-12)
    assert hybrid_gaps(periodic, 6) == pytest.approx(GIVEN["hybrid_gap_by_q"], rel=1e-8)


@settings(max_examples=40)
@given(seeds, periods, st.sampled_from([1, 12, 67]))
def test_the_optimum_and_a_policys_cost_agree_with_plain_elimination(seed, period, horizon):
    p = with_references(seed, period, horizon)
    cost, gains, V = by_elimination(p)
    solution = wdrl.solve(p)
    close(solution.cost, cost, 1e-8)
    close([np.column_stack(solution.policy.gains(t)) for t in range(horizon)], gains, 1e-7)
    close(solution.value(0)(np.ones(p.n_states)), V.sum(), 1e-8)
    # Its own period, 2, need not divide the problem's.
    other = wdrl.AffinePolicy(gains[0, :, :-1], [gains[0, :, -1], gains[-1, :, -1]], period=2)
    if np.isfinite(worst := wdrl.worst_case_cost(p, other)):
        close(worst, by_elimination(p, other)[0], 1e-7)
        close(cost + wdrl.cost_gap(p, other), worst, 1e-7)


def test_a_set_point_far_from_zero_takes_no_digits(p):
    r = np.array([3e8, -1e8])
    far = p.replace(state_reference=r, known_input=r - p.A @ r, initial_mean=p.initial_mean + r)
    close(wdrl.solve(far).cost, wdrl.solve(p).cost, 1e-7)
    close(wdrl.steady_state(far).mean_state - r, wdrl.steady_state(p).mean_state, 1e-5)


@settings(max_examples=10)
@given(seeds, st.sampled_from([1, 3, 7]), st.booleans())
def test_the_orbit_is_the_middle_of_a_long_horizon(seed, period, sensors):
    p = with_references(seed, period, 630, sensors)
    steady, exact, middle = wdrl.steady_state(p), wdrl.moments(p), slice(315, 315 + period)
    assert steady.mean_state.shape == (period, p.n_states)
    for key in ("adjoint", "control", "disturbance"):
        close(getattr(steady, f"mean_{key}"), getattr(exact, key)[middle], 1e-6)
    close(steady.mean_state, exact.mean[middle], 1e-6)
    close(steady.covariance, exact.covariance[middle], 1e-4)
    shorter = wdrl.solve(p.replace(horizon=630 - 21)).cost
    close(steady.cost_per_stage, (exact.cost - shorter) / 21, 1e-6)


@pytest.mark.parametrize("horizon", [10**6 + 5, 10**12 + 1])
def test_a_table_is_a_cycle_and_a_terminal_layer(periodic, horizon):
    long, steady = periodic.replace(horizon=horizon), wdrl.steady_state(periodic)
    short = periodic.replace(horizon=120 + horizon % 12)
    solution = wdrl.solve(long)
    assert solution.stored_stages < 200
    close(solution.cost, wdrl.solve(short).cost + (horizon - short.horizon) * steady.cost_per_stage, 1e-12)
    close(solution.policy.gains(12345)[1], steady.policy.k[12345 % 12])
    close(wdrl.cost_gap(long, wdrl.hybrid_policy(long, 3)), wdrl.cost_gap(short, wdrl.hybrid_policy(short, 3)), 1e-6)


def test_a_slow_periodic_plant_is_jumped_over_as_it_would_be_stepped_through():
    cycle = {"state_reference": [0, 1, 3.0], "samples": np.arange(6.0).reshape(3, 2, 1) ** 2 / 50}
    N = 150_001
    p = scalar(B=1e-4, Xi=1e-4, penalty=50, horizon=N, period=3, initial_mean=1, **cycle)
    listed = p.replace(
        period=None, **{key: np.asarray(rows)[np.arange(N + (key != "samples")) % 3] for key, rows in cycle.items()}
    )
    ours, theirs = wdrl.solve(p), wdrl.solve(listed)
    assert ours._recursion.early
    close(ours.cost, theirs.cost)
    for t in (0, 1, 77_777, N - 1):
        close(ours.policy.gains(t)[1], theirs.policy.gains(t)[1], 1e-7)
        close(ours.value(t)([2.0]), theirs.value(t)([2.0]))
    stationary = wdrl.steady_state(p).policy
    close(wdrl.cost_gap(p, stationary), wdrl.cost_gap(listed, stationary), 1e-6)
    steps = []
    for problem in (p, listed):
        env = gym.make("WDRLQ-v0", problem=problem)
        env.reset(seed=0, options={"stage": 50_000, "state": [2.0]})
        steps.append([env.step([0.3])[4][key] for key in ("regret", "cost", "transport_cost")])
    close(*steps, 1e-7)


def test_a_year_of_hours(p):
    hours = np.arange(8760)
    seasons = np.cos(2 * np.pi * hours / 8760)[:, None] + np.sin(2 * np.pi * hours / 24)[:, None] * [1, 0]
    year = p.replace(period=8760, horizon=10**9, samples=p.samples + seasons[:, None], state_reference=seasons)
    close(wdrl.solve(year).cost / 10**9, wdrl.steady_state(year).cost_per_stage, 1e-5)


@pytest.mark.parametrize("horizon", [160, 320])
def test_any_variation_has_a_turnpike_that_is_reached_at_the_loops_rate(p, horizon):
    rng = np.random.default_rng(0)
    varying = p.replace(
        R=8,
        horizon=horizon,
        samples=p.samples * rng.uniform(0.5, 2, (horizon, 1, 1)) + rng.standard_normal((horizon, 1, 2)),
        state_reference=rng.standard_normal((horizon, 2)).cumsum(axis=0) / 10,
    )
    errors = turnpike(varying)
    radius = errors.steady.spectral_radius
    assert (errors.mean[50] / errors.mean[30]) ** (1 / 20) == pytest.approx(radius, rel=0.02)
    assert (errors.adjoint[-51] / errors.adjoint[-31]) ** (1 / 20) == pytest.approx(radius, rel=0.05)
    assert (errors.covariance[35] / errors.covariance[20]) ** (1 / 15) == pytest.approx(radius**2, rel=0.05)
    assert errors.interior_error(70) < 30 * radius**70
    gaps = hybrid_gaps(varying, 30)
    assert (gaps[30] / gaps[20]) ** (1 / 10) == pytest.approx(radius**2, rel=0.1)
    close(wdrl.hybrid_policy(varying, 2).gains(40)[0], wdrl.steady_state(p.replace(R=8)).policy.K)
    with pytest.raises(wdrl.NoSteadyStateError, match="or a period"):
        wdrl.steady_state(varying)


def test_the_wasserstein_bounds_close_in_on_the_orbit(periodic):
    bounds = state_w2_bounds(periodic)
    assert (bounds.lower <= bounds.upper + 1e-12).all()
    assert bounds.upper[60] < 1e-12 < 1 < bounds.lower[0]


@settings(max_examples=12)
@given(seeds, periods, st.booleans(), st.sampled_from(["worst-case", "best-response", "nominal"]))
def test_monte_carlo_confirms_the_moments(seed, period, sensors, adversary):
    p = with_references(seed, period, sensors=sensors)
    assert wdrl.validate_moments(p, 20_000, adversary=adversary).passed
    designed_for_less = wdrl.solve(p.replace(penalty=1.1 * p.penalty, known_input=None)).policy
    assert wdrl.validate_moments(p, 20_000, policy=designed_for_less, adversary=adversary).passed
    wrong = wdrl.moments(p.replace(known_input=None), adversary=adversary)
    assert not wdrl.validate_moments(p, 20_000, adversary=adversary, theory=wrong).passed


def test_the_centered_policy_still_follows_the_reference(periodic):
    zero_mean = periodic.replace(samples=periodic.samples - periodic.samples.mean(axis=1, keepdims=True))
    assert wdrl.cost_gap(zero_mean, wdrl.centered_policy(periodic)) < 1e-20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state_reference": np.zeros((7, 2))}, "80 rows for the stages.*set period"),
        ({"period": 7, "known_input": np.zeros((2, 7))}, "7 rows for the period"),
        ({"control_reference": [1, 2, 3]}, "one vector of 2"),
        ({"period": 7, "samples": np.zeros((6, 3, 2))}, "period is 7"),
        ({"period": 0}, "period must be a whole number"),
        ({"control_min": 1, "control_max": [2, 1]}, "below control_max, got 1 and 1 for u2"),
        ({"control_min": np.inf}, "finite"),
        ({"control_max": [1, np.nan]}, "finite"),
        ({"control_max": [1, 2, 3]}, "vector of 2"),
        ({"C": [[1], [0]]}, "one sensor a row"),
        ({"C": [1, 0], "sensor_cov": -1}, "semidefinite"),
    ],
)
def test_bad_keys(p, changes, message):
    with pytest.raises(wdrl.InputError, match=message):
        p.replace(**changes)


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
@pytest.mark.parametrize("seed", range(5))
def test_files_keep_the_keys_and_say_so_in_their_version(tmp_path, seed, suffix):
    p = with_references(seed, [None, 1, 2, 3, 4][seed], sensors=True)
    p = p.replace(control_min=[-np.inf, 0, -1, -2][: p.n_controls], control_max=3)
    assert wdrl.load_problem(wdrl.save_problem(p, tmp_path / f"p.{suffix}")) == p
    assert pickle.loads(pickle.dumps(p)) == p
    versions = [
        json.loads(wdrl.save_problem(each, tmp_path / "v.json").read_text())["format_version"] for each in (p, scalar())
    ]
    assert versions == [2, 1]


def test_a_known_input_in_continuous_time_is_a_rate():
    keys = scalar().to_dict() | {"A": -2, "known_input": [6.0, 2], "period": 2, "continuous": True, "sample_time": 0.5}
    close(wdrl.load_problem(keys).known_input, np.array([[3], [1]]) * (1 - np.exp(-1)))


def test_a_log_with_times_is_sorted_by_phase():
    import pandas as pd

    times = pd.date_range("2024-03-05 05:00", periods=100, freq="h").delete(30)
    frame = pd.DataFrame({"w": times.hour.to_numpy(float)}, index=times)
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        p = scalar(samples=frame, period=24, horizon=24)
    close(p.sample_mean[:, 0], np.arange(24))
    assert p.replace(period=None).samples.shape == (99, 1)
    windows = wdrl.Replay(p._law.log).windows(p)
    close(windows[..., 0], [np.arange(24)] * 2)


def test_a_references_columns_are_matched_by_name_and_its_times_by_phase(p, tmp_path):
    import pandas as pd

    p, expected = p.replace(state_names=["level", "temp"], period=3), [[3, 30], [1, 10], [2, 20]]
    (tmp_path / "r.csv").write_text("time,temp,level\n08:00,10,1\n16:00,20,2\n00:00,30,3\n")
    frame = pd.DataFrame(
        {"temp": [10, 20, 30], "level": [1, 2, 3]}, pd.date_range("2024-05-01 08:00", periods=3, freq="8h")
    )
    for reference in (tmp_path / "r.csv", frame):
        assert wdrl.load_problem(p, state_reference=reference).state_reference.tolist() == expected
    chosen = {"file": tmp_path / "r.csv", "columns": ["level", "temp"]}
    assert wdrl.load_problem(p, control_reference=chosen).control_reference.tolist() == expected


def test_recovered_disturbances_leave_out_the_known_input(tmp_path):
    w, x = np.random.default_rng(0).standard_normal(20), [0.0]
    for t in range(20):
        x.append(0.5 * x[-1] + 1 + w[t] + [3, -7][t % 2])
    (tmp_path / "log.csv").write_text("x,u\n" + "".join(f"{float(each)!r},1\n" for each in x))
    log = {"file": tmp_path / "log.csv", "states": ["x"], "controls": ["u"]}
    close(wdrl.load_problem(scalar(A=0.5), period=2, known_input=[3, -7], samples=log).samples[:, 0], w)
    with pytest.raises(wdrl.InputError, match="unknown for the rows of the log"):
        wdrl.load_problem(scalar(), known_input=np.arange(10), samples=log)
