"""Dead time, limits on rates and states, and integral action, on plants that are simulated by hand."""

import json
import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from hypothesis import given, settings
from support import close, play, random_problem, scalar, seeds
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import MPCAgent, OptimalAgent, StationaryAgent, compare, evaluate
from wdrl_scripts import compare_report, solve_report, tune_report
from wdrl_scripts.cli import app


def heater(**changes):
    keys = {"A": [[0.9, 0.1], [0, 0.7]], "B": [0, 0.6], "Xi": [0.1, 0], "Q": [1, 0], "R": 0.05, "penalty": math.inf}
    keys |= {"horizon": 40, "samples": [-0.1, 0.1], "state_reference": [1, 1], "state_names": ["room", "element"]}
    return wdrl.Problem(**keys | changes)


def run(p, policy, loads, gain=1.0):
    """The states and the applied controls, with the limits and the delay applied here."""
    x, z, queue, path = p.initial_mean, policy.initial_state, [np.zeros(1)] * (1 + p.input_delay), []
    for t, load in enumerate(loads):
        y = x if p.C is None else p.C @ x
        asked = policy.control(z, y, t)
        u = np.clip(
            np.clip(asked, queue[-1] - p.control_rate_max, queue[-1] + p.control_rate_max), p.control_min, p.control_max
        )
        z, queue = policy.next_state(z, y, u, t), [*queue[1:], u]
        x = p.A @ x + gain * p.B @ queue[0] + p.Xi[:, 0] * load
        path.append([*x, *u])
    return np.array(path)


def test_a_delay_is_the_plant_with_its_states_built_by_hand():
    p = heater(input_delay=2, penalty=2, initial_cov=0.1)
    A = [[0.9, 0.1, 0, 0], [0, 0.7, 0, 0.6], [0, 0, 0, 0], [0, 0, 1, 0]]
    changes = {
        "Xi": [0.1, 0, 0, 0],
        "Q": [1, 0, 0, 0],
        "state_reference": [1, 1, 0, 0],
        "initial_cov": [0.1, 0.1, 0, 0],
    }
    by_hand = heater(A=A, B=[0, 0, 1, 0], penalty=2, state_names=None, **changes)
    close(wdrl.solve(p).cost, wdrl.solve(by_hand).cost)
    close(wdrl.critical_penalty(p), wdrl.critical_penalty(by_hand), 1e-6)
    close(wdrl.moments(p).mean, wdrl.moments(by_hand).mean[:, :2])
    env = gym.make("WDRLQ-v0", problem=p, adversary=wdrl.Replay(np.zeros(40)))
    steps = play(env, lambda _: [1.0], seed=0, options={"state": [0, 0]})
    close([step[0][:2] for step in steps[:3]], [[0, 0], [0, 0], [0, 0.6]])
    assert "u1 at t-2" in solve_report(p)._tables[0].header
    assert wdrl.TrainingView(p).attack(OptimalAgent(p)).env().reset(seed=0)[0].shape == (13,)


def test_an_exported_controller_keeps_its_own_past_controls(tmp_path):
    p = heater(input_delay=3, control_max=0.6, control_rate_max=0.2)
    wdrl.export_controller(p, tmp_path / "c.json", "stationary")
    stored, path = json.loads((tmp_path / "c.json").read_text()), run(p, wdrl.steady_state(p).policy, [0.3] * 12)
    A, B, E, f = (np.array(stored[key][0]) for key in ("A", "B", "anti_windup", "state_offset"))
    z = stored["initial_state"]
    for y, applied in zip([[0, 0], *path[:-1, :2]], path[:, 2:], strict=True):
        u = np.dot(stored["C"][0], z) + np.dot(stored["D"][0], y) + stored["control_offset"][0]
        z = A @ z + B @ y + f + E @ (applied - u)
    close(z[2:], path[:-4:-1, 2])
    close(
        wdrl.backtest(p, wdrl.load_controller(tmp_path / "c.json").policy, [0.3] * 40),
        wdrl.backtest(p, StationaryAgent(p), [0.3] * 40),
    )


def test_a_log_of_states_and_controls_allows_for_the_delay(tmp_path):
    p, loads = heater(input_delay=2), np.random.default_rng(0).normal(size=30)
    path = run(p, wdrl.steady_state(p).policy, loads)
    np.savetxt(
        tmp_path / "log.csv", np.column_stack([path[:-1, :2], path[1:, 2]]), delimiter=",", header="a,b,u", comments=""
    )
    read = wdrl.load_problem(p, samples={"file": tmp_path / "log.csv", "states": "a,b", "controls": "u"})
    close(read.samples[:, 0], loads[3:-1], 1e-8)


@settings(max_examples=12)
@given(seeds)
def test_plans_with_rate_and_state_limits_agree_with_a_general_solver(seed):
    p, rng = random_problem(seed, horizon=4), np.random.default_rng(seed)
    n, m, mean = p.n_states, p.n_controls, p.sample_mean

    def path(flat):
        states = [p.initial_mean]
        for u in flat.reshape(4, m):
            states.append(p.A @ states[-1] + p.B @ u + p.Xi @ mean)
        return np.array(states)

    def cost(flat):
        x, u = path(flat), flat.reshape(4, m)
        return (x[:-1] @ p.Q * x[:-1]).sum() + (u @ p.R * u).sum() + x[-1] @ p.Qf @ x[-1]

    ceiling = path(rng.uniform(-0.15, 0.15, 4 * m))[1:].max(axis=0) + 0.02  # Some plan can keep to it.
    limited = p.replace(penalty=math.inf, control_min=-0.5, control_max=0.5, control_rate_max=0.3, state_max=ceiling)

    def margins(flat):
        changes = np.diff(flat.reshape(4, m), axis=0, prepend=0).ravel()
        return np.concatenate([0.3 - changes, 0.3 + changes, (ceiling - path(flat)[1:]).ravel()])

    best = scipy.optimize.minimize(
        lambda flat: cost(flat) / cost(0 * flat),
        np.zeros(4 * m),
        method="SLSQP",
        bounds=[(-0.5, 0.5)] * 4 * m,
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-13},
    )
    mpc = MPCAgent(limited, 4).policy
    np.testing.assert_allclose(mpc.control(mpc.initial_state, p.initial_mean, 0), best.x[:m], atol=3e-3)
    hopeless = MPCAgent(limited.replace(state_max=np.full(n, -1e3)), 4).policy
    assert np.abs(hopeless.control(hopeless.initial_state, p.initial_mean, 0)).max() <= 0.3


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_mpc_keeps_a_state_limit_that_the_optimum_breaks_and_its_file_does_too(tmp_path, suffix):
    p = heater(state_max=[np.inf, 1.5], input_delay=1, control_rate_max=1.5)
    comparison = compare(p, ["optimal", "mpc"], exact=False, episodes=3)
    broken, kept = (each.evaluation for each in comparison.agents.values())
    assert (broken.largest_breach[1] > 0.3, broken.time_beyond_limits > 0.05, kept.largest_breach[1] < 1e-3) == (
        True,
    ) * 3
    assert "element: by up to" in compare_report(comparison)._tables[2].header
    written = wdrl.export_controller(p, tmp_path / f"c{suffix}", "mpc:10:1").policy
    close(run(p, wdrl.load_controller(tmp_path / f"c{suffix}").policy, [0.1] * 20), run(p, written, [0.1] * 20))
    assert not evaluate(MPCAgent(heater(state_max=1.5)), heater(state_max=1.5), 2).worst_case_is_exact


@pytest.mark.parametrize("kind", ["stationary", "mpc:8"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"C": [1, 0], "sensor_cov": 0.01, "penalty": 30},
        {"input_delay": 4, "control_rate_max": 0.2},
        {"state_max": [1.2, 5], "control_rate_max": 0.1, "period": 2, "samples": [[[0.1], [0.3]], [[0.0], [0.4]]]},
    ],
)
def test_integral_action_removes_the_error_of_a_load_or_a_gain_and_does_not_wind_up(tmp_path, kind, changes):
    p = heater(control_min=0, control_max=2, **changes)
    wdrl.export_controller(p, tmp_path / "c.json", kind, integral=True)
    policy = wdrl.load_controller(tmp_path / "c.json").policy
    for load, gain in ((-1, 1), (-2.9, 1), (0.3, 0.6), (0, 1.4)):
        close(run(p, policy, [load] * 300, gain)[-1, 0], 1, 1e-5)
    short, long = (run(p, policy, [-6] * stages + [0] * 100)[stages:] for stages in (200, 500))
    close(long, short, 1e-2)
    assert (long[0, -1] > 1.7, long[15, -1] < 1.8) == (True, True)
    if kind == "mpc:8":
        assert abs(run(p, MPCAgent(p.replace(horizon=200), 8).policy, [-1] * 150)[-1, 0] - 1) > 0.02


@pytest.mark.parametrize("limits", [{"control_rate_max": 0.1}, {"control_min": 0, "control_max": 2}])
def test_a_limit_does_not_make_integral_action_back_away_from_the_set_point(limits):
    p = scalar(A=0.9, B=0.1, Xi=0.1, R=0.01, state_reference=1, initial_mean=0, penalty=math.inf, horizon=20, **limits)
    plain, with_sums = (run(p, MPCAgent(p, 10, integral=flag).policy, [0] * 15)[:, 0] for flag in (False, True))
    assert np.abs(plain - with_sums).max() < 0.1


def test_a_free_control_can_be_delayed_exported_and_tuned(tmp_path):
    p = scalar(A=0.9, B=0.1, Xi=0.1, R=0, penalty=10, horizon=15, input_delay=2)
    close(wdrl.solve(p).cost, wdrl.solve(p.replace(R=1e-11)).cost, 1e-7)
    assert wdrl.export_controller(p, tmp_path / "c.json", "stationary").guarantee.cost_gap < 1e-6
    series = np.random.default_rng(0).normal(size=150)
    assert wdrl.tune_penalty(p.replace(input_delay=0), series, kind="stationary", penalties=[9]).lqg.mean < 0.3


def test_integral_action_is_refused_where_it_cannot_work(tmp_path):
    for ask, words in (
        (lambda: StationaryAgent(heater(Q=1), integral=True), "Name those"),
        (lambda: StationaryAgent(heater(), integral=["rom"]), "Did you mean 'room'"),
        (lambda: wdrl.export_controller(heater(), tmp_path / "c.json", integral=True), "runs on"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            ask()
    assert StationaryAgent(heater(Q=1), integral="room").policy.initial_state.shape == (3,)


def persistent(count, seed=0):
    return scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=count))


def test_robustness_gets_no_credit_for_what_retuning_gives(tmp_path):
    p, series = scalar(A=0.9, R=3, horizon=20, penalty=math.inf), persistent(3000)
    released, wide = (wdrl.tune_penalty(p, series, kind="stationary", retune=flag) for flag in (False, True))
    assert (released.verdict, released.chosen.R_factor, released.penalty < math.inf) == ("better", 1, True)
    assert "Robustness helps" not in released.conclusion
    parts = released.due_to_memory, released.due_to_retuning, released.due_to_robustness
    close(sum(part.mean for part in parts), released.difference)
    grid = [wdrl.lqg_policy(p.replace(R=R, samples=series[:1200], horizon=900)) for R in 3 * np.geomspace(1e-3, 10, 30)]
    best = min(wdrl.backtest(p.replace(horizon=900, Qf=0), each, series[2100:])[0] for each in grid)
    assert released.rivals["LQG, R retuned"].costs.windows.sum() < 1.01 * best
    assert wide.chosen.R_factor < 1
    assert "PI, tuned" in wide.rivals
    with warnings.catch_warnings(action="ignore", category=wdrl.WDRLWarning):
        exported = wide.export(tmp_path / "c.json")
    close(exported.problem.R, wide.chosen.R_factor * p.R)
    close(exported.guarantee.worst_case_cost, wdrl.worst_case_cost(exported.problem, wide.policy))


def test_a_tuning_can_go_by_the_worst_windows_and_have_integral_action():
    p = heater(horizon=10, state_max=[1.2, np.inf], input_delay=1)
    tuning = wdrl.tune_penalty(
        p, persistent(600), kind="stationary", choose_by="worst", integral=True, memory=1, penalties=[90]
    )
    assert tuning.penalty == min(tuning.memory_candidates, key=lambda each: each.tail).penalty
    assert "worst tenth" in tuning.conclusion
    assert "room: beyond its limits" in tune_report(tuning)._tables[2].header
    close(run(p, tuning.policy, [2] * 400)[-1, 0], 1, 1e-4)


def test_a_log_without_a_problem_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("log.csv", np.random.default_rng(0).normal(size=(50, 2)), delimiter=",")
    for line, is_warned in (("solve --samples log.csv", True), ("solve two-state --samples log.csv", False)):
        assert ("NO PROBLEM WAS GIVEN" in CliRunner().invoke(app, line).stderr) == is_warned
