"""Tuning with a memory of the disturbance, against rivals, and as deployed."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given, settings
from support import close, scalar, seeds, with_references
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import AffineAgent, evaluate, load_agent
from wdrl_gym.design.tuning.disturbance_model import fit_autoregression, with_disturbance_memory
from wdrl_gym.problem import as_log
from wdrl_scripts.cli import app


def persistent(rows, coefficients=(0.9,), seed=0):
    return scipy.signal.lfilter([1], [1, *np.negative(coefficients)], np.random.default_rng(seed).standard_normal(rows))


def test_the_fit_recovers_a_known_process_about_its_cycle():
    rng, Phi, cycle = (
        np.random.default_rng(0),
        np.array([[0.5, 300, 0.2, 0], [0, 0.6, 0, -0.3]]),
        np.array([[1, 0], [5, 0], [9, 0.01]]),
    )
    d = np.zeros((30_002, 2))
    for t in range(2, len(d)):
        d[t] = Phi @ d[[t - 1, t - 2]].ravel() + rng.standard_normal(2) * [1, 1e-3]
    model = fit_autoregression(as_log("w", d[2:] + np.tile(cycle, (10_000, 1)), 2), 2, 3)
    units = np.array([1, 1e-3])
    assert model.coefficients * np.tile(units, 2) / units[:, None] == pytest.approx(
        Phi * np.tile(units, 2) / units[:, None], abs=0.02
    )
    assert model.means / units == pytest.approx(cycle / units, abs=0.1)
    assert model.innovations.std(axis=0) == pytest.approx(units, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*gap")
def test_no_fit_spans_a_gap():
    """Within each run of four rows the value halves exactly. Across the gaps it does nothing of the sort."""
    values = np.outer([8, -8] * 20, 0.5 ** np.arange(4)).ravel()
    times = pd.to_datetime(np.add.outer(10 * np.arange(40), np.arange(4)).ravel(), unit="h")
    model = fit_autoregression(as_log("w", pd.DataFrame({"w": values}, index=times), 1), 1, None)
    assert model.coefficients.item() == pytest.approx(0.5)
    assert model.innovations.shape == (120, 1)
    assert np.abs(model.innovations).max() < 1e-12


@settings(max_examples=10)
@given(seeds)
def test_the_larger_plant_replays_the_log_from_its_innovations(seed):
    p, rng = with_references(seed, 3), np.random.default_rng(seed)
    w = rng.standard_normal((120, p.n_disturbances)) + 4
    model = fit_autoregression(as_log("w", w, p.n_disturbances), 2, 3)
    large, x = with_disturbance_memory(p, model, is_measured=True), p.initial_mean
    z = np.concatenate([x, w[1], w[0]])
    for t in range(2, 12):
        u = rng.standard_normal(p.n_controls)
        x = p.A @ x + p.B @ u + p.Xi @ w[t] + p.known_input[t % 3]
        z = large.A @ z + large.B @ u + large.Xi @ large.samples[t - 2] + large.known_input[t % 3]
        close(z, np.concatenate([x, w[t], w[t - 1]]))


@pytest.fixture(scope="module")
def tuned():
    own = {"idle": lambda seen: np.zeros(1), "gain": wdrl.AffinePolicy(-0.6)}
    return wdrl.tune_penalty(scalar(A=0.9), persistent(3000), memory="auto", penalties=[3, 300], agents=own)


def test_memory_earns_the_gain_on_a_persistent_log(tuned):
    assert (tuned.verdict, tuned.lost_to) == ("better", [])
    assert tuned.memory > 0
    assert list(tuned.rivals) == [
        "LQG",
        "LQG, R retuned",
        "LQG with memory",
        "LQG with memory, R retuned",
        "robust",
        "robust with memory",
        "PI, tuned",
        "idle",
        "gain",
    ]
    assert tuned.chosen.mean < tuned.rivals["LQG, R retuned"].costs.mean < tuned.lqg.mean
    # LQG with the chosen order is designed again here, and replayed apart from the tuning.
    lqg_with_memory = tuned.problem.replace(penalty=np.inf)
    agent = AffineAgent(lqg_with_memory, wdrl.solve(lqg_with_memory).policy)
    between = wdrl.backtest(scalar(A=0.9), agent, persistent(3000)[2100:]).mean()
    close(tuned.due_to_memory.mean, between - tuned.lqg.mean)
    close(tuned.due_to_robustness.mean + between, tuned.chosen.mean)
    assert tuned.due_to_memory.interval[1] < -5 * abs(tuned.due_to_robustness.mean)


def test_each_rival_is_replayed_as_a_backtest_would(tuned):
    plant, held_out = scalar(A=0.9), persistent(3000)[2100:]
    for name, policy in (("idle", wdrl.AffinePolicy(0)), ("gain", wdrl.AffinePolicy(-0.6))):
        close(tuned.rivals[name].costs.windows, wdrl.backtest(plant, policy, held_out))
    close(tuned.chosen.windows, wdrl.backtest(plant, tuned.policy, held_out))


def test_the_choice_never_sees_the_last_part(tuned):
    series = persistent(3000)
    series[2100:] = persistent(900, (-0.9,))
    other = wdrl.tune_penalty(scalar(A=0.9), series, memory="auto", penalties=[3, 300])
    assert (other.problem, other.verdict) == (tuned.problem, "worse")
    assert "LQG" in other.lost_to


def test_without_memory_the_export_is_as_released_and_says_what_it_lost(tmp_path):
    tuning = wdrl.tune_penalty(scalar(A=0.9), persistent(3000))
    assert (tuning.memory, tuning.chosen.mean) == (0, tuning.robust.mean)
    assert "would have saved" in tuning.conclusion
    with pytest.warns(wdrl.WDRLWarning) as warned:
        tuning.export(tmp_path / "tuned.json")
    assert re.search("lost on the held-out data.*LQG with memory", str(warned[-1].message))
    with pytest.warns(wdrl.WDRLWarning, match="does not cover"):
        wdrl.export_controller(tuning.problem, tmp_path / "plain.json")
    ours, released = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("tuned", "plain"))
    assert ours.pop("tuning")["verdict"] == tuning.verdict
    assert ours == released


def test_independent_rows_gain_nothing_from_a_memory():
    tuning = wdrl.tune_penalty(scalar(A=0.9), persistent(3000, (0,)))
    assert re.search("saved nothing|not beyond doubt", tuning.conclusion)
    assert tuning.rivals["LQG with memory"].costs.mean == pytest.approx(tuning.lqg.mean, rel=0.01)


def test_a_measured_disturbance_is_an_input_and_beats_an_estimated_one():
    p, series = scalar(A=0.9, sensor_cov=4), persistent(3000)
    estimated, measured = (
        wdrl.tune_penalty(p, series, memory=1, measured=each, kind="stationary", penalties=[1e4])
        for each in (False, True)
    )
    assert (estimated.policy.D.shape, measured.policy.D.shape) == ((1, 1), (1, 2))
    assert measured.chosen.mean < 0.8 * estimated.chosen.mean


@pytest.mark.filterwarnings("ignore:.*gap")
@pytest.mark.parametrize(
    ("kind", "measured", "suffix"),
    [("stationary", True, "json"), ("stationary", False, "mat"), ("mpc:5", False, "json")],
)
def test_the_exported_controller_repeats_its_continuous_run(tmp_path, kind, measured, suffix):
    """The log starts at 03:00 and lacks two rows of its last part, through which the loop goes on unscored."""
    hours = np.arange(3, 803)
    w = persistent(800) + 2 * (hours % 4)
    w[700:702] = np.interp([700, 701], [699, 702], w[[699, 702]])
    is_logged = ~np.isin(np.arange(800), [700, 701])
    frame = pd.DataFrame({"w": w}, index=pd.to_datetime(hours, unit="h"))[is_logged]
    p = scalar(
        A=0.7, period=4, state_reference=[0, 3, 0, 1.0], control_min=-4, control_max=0, initial_mean=2, initial_cov=1
    )
    tuning = wdrl.tune_penalty(p, frame, memory=1, measured=measured, kind=kind, penalties=[1e4])
    with warnings.catch_warnings(action="ignore"):
        tuning.export(tmp_path / f"c.{suffix}")
    controller = wdrl.load_controller(tmp_path / f"c.{suffix}")
    record, policy = controller.tuning, controller.policy
    assert (record["verdict"], record["log"]["first"]) == (tuning.verdict, "1970-01-01 03:00")
    x, z, rows = np.array([2.0]), getattr(policy, "initial_state", None), []
    for i in range(int(record["first_tested_row"]), 800):
        u = np.clip(policy([*x, w[i - 1]], hours[i]) if measured else policy.control(z, x, hours[i]), -4, 0)
        z = None if measured else policy.next_state(z, x, u, hours[i])
        rows += [[*(x - p.state_reference[hours[i] % 4]), *u]] * int(is_logged[i])
        x = 0.7 * x + u + w[i]
    error, u = np.transpose(rows[: int(record["tested_rows"])])
    close(record["cost_per_stage"], np.mean(error**2 + u**2))
    costs = tuning.chosen
    close([*costs.bias, *costs.rms_error], [error.mean(), np.sqrt(np.mean(error**2))])
    close(costs.time_at_limit, np.mean((u < -4 + 1e-7) | (u > -1e-7)))
    assert 0.1 < costs.time_at_limit < 0.9


def test_a_users_pi_is_a_rival_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p = scalar(A=0.9, samples=persistent(1500, (0.98,)))
    wdrl.save_problem(p, "plant.toml")
    with pytest.warns(wdrl.WDRLWarning, match="does not cover"):
        wdrl.export_controller(p, "pi.json", policy=wdrl.LinearController(1, -0.7, 1, -1.5))
    assert evaluate(load_agent("pi.json"), p, 2).worst_case_is_exact
    arguments = [
        "tune",
        "plant.toml",
        "--kind",
        "stationary",
        "--agent",
        "pi.json",
        "--export",
        "c.json",
        "--out",
        "report",
    ]
    with warnings.catch_warnings(action="always"):
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert re.search("Warning: The controller in c.json lost .*pi.json cost", result.stderr)
    assert "pi.json" in wdrl.load_controller("c.json").tuning["lost_to"]
    assert "RMS error" in Path("report/report.html").read_text()


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (persistent(500), {"memory": "yes"}, 'or "auto"'),
        (persistent(500), {"memory": -1}, "memory must be a whole number"),
        (persistent(500), {"memory": 60}, "needs 300 design rows"),
        (1.02 ** np.arange(500), {"memory": 1}, "never dies down"),
        (persistent(500), {"kind": "hybrid"}, "Unknown kind"),
        (persistent(500), {"kind": "mpc"}, "With no limits"),
    ],
)
def test_what_cannot_be_tuned(series, options, message):
    with pytest.raises(wdrl.InputError, match=message):
        wdrl.tune_penalty(scalar(), series, **options)


def test_a_design_with_measured_disturbances_still_trusts_its_sensor():
    """The real plant gets an input of 1 that no model knows. Open loop, that would move it by 10."""
    p = scalar(A=0.9, sensor_cov=0.01)
    policy = wdrl.tune_penalty(p, persistent(1000), memory=1, measured=True, kind="stationary", penalties=[1e4]).policy
    x, z = np.zeros(1), policy.initial_state
    for _ in range(200):
        u = policy.control(z, [*x, 0])
        x, z = 0.9 * x + u + 1, policy.next_state(z, [*x, 0], u)
    assert abs(x) < 2


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("kind", ["optimal", "stationary"])
def test_a_constant_column_has_no_memory(p, level, kind):
    series = np.column_stack([persistent(900), np.full(900, level)])
    tuning = wdrl.tune_penalty(p.replace(horizon=20), series, memory=4, kind=kind, penalties=[100])
    assert not tuning.problem.A[:4, 3::2].any()
    assert tuning.chosen.mean < tuning.lqg.mean
    assert not any("left out" in note for note in tuning.notes)


def test_a_built_in_rival_never_sees_the_held_out_rows(tmp_path):
    wdrl.save_problem(scalar(A=0.9, samples=persistent(500) + 5 * (np.arange(500) > 300)), tmp_path / "plant.toml")
    result = CliRunner().invoke(app, ["tune", str(tmp_path / "plant.toml"), "--agent", "lqg", "--json"])
    rivals = json.loads(result.stdout)["rivals"]
    assert rivals["lqg"]["costs"]["mean"] == pytest.approx(rivals["LQG"]["costs"]["mean"])
