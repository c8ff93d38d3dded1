"""From a log to a controller, on invented plants that are simulated here."""

import json
import math
import warnings

import fitting
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given, settings
from support import DATA, close, needs_data, seeds
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import evaluate
from wdrl_gym.design.tuning.baselines import tuned_pi
from wdrl_scripts import fit_report
from wdrl_scripts.cli import app

POLES = [1, -1.5, 0.56]  # 0.8 and 0.7
TAPS = [0.2, 0.1]  # so the steady gain is 5


def heater_log(rows=600, delay=3, taps=TAPS, noise=0.05, seed=0, colour=(1,)):
    rng = np.random.default_rng(seed)
    u, d = rng.choice([2.0, 4.0], rows // 5 + 1).repeat(5)[:rows], 10 + np.cumsum(rng.normal(size=rows)) / 5
    pushes = scipy.signal.lfilter([0] * (delay + 1) + list(taps), 1, u - 3) + 0.03 * np.roll(d - 10, 1)
    y = 20 + scipy.signal.lfilter([1], POLES, pushes + noise * scipy.signal.lfilter(colour, 1, rng.normal(size=rows)))
    return pd.DataFrame({"y": y, "u": u, "d": d})


def run_file(path, stages, load=0.0, delay=3):
    """An exported controller on the true heater, with NumPy alone."""
    c = json.loads(path.read_text())
    keys = "A", "B", "C", "D", "anti_windup", "state_offset", "control_offset"
    A, B, C, D, E, f, h = (np.array(c[key][0]) for key in keys)
    z, ys, us = np.array(c["initial_state"]), [0.0, 0.0], [3.0] * (delay + 2)
    for _ in range(stages):
        y = [20 + ys[-1], 10]
        u = C @ z + D @ y + h
        applied = np.clip(u, c.get("control_min", -np.inf), c.get("control_max", np.inf))
        z = A @ z + B @ y + f + E @ (applied - u)
        us.append(applied[0])
        ys.append(1.5 * ys[-1] - 0.56 * ys[-2] + 0.2 * (us[-1 - delay] - 3) + 0.1 * (us[-2 - delay] - 3) + load)
    return 20 + np.array(ys)


@pytest.fixture(scope="module")
def fit():
    return wdrl.fit_plant(heater_log(), "y", "u", "d")


@pytest.mark.parametrize(("delay", "taps", "noise"), [(3, TAPS, 0.05), (0, TAPS, 0), (12, [0.3], 0.05), (2, [0.3], 0)])
def test_the_order_and_the_delay_are_found(delay, taps, noise):
    found = wdrl.fit_plant(heater_log(delay=delay, taps=taps, noise=noise), "y", "u", "d")
    assert (found.order, found.delay, found.refusal, found.whiteness > 0.01) == (2, delay, None, True)
    close(found.gains, [[5, 0.5]], 0.05 if noise else 1e-7)
    close(found.time_constants, -1 / np.log([0.8, 0.7]), 0.2 if noise else 1e-6)
    assert found.free_run.error < 0.25 * found.free_run.naive_error
    close(wdrl.steady_state(found.design(reference=21).problem).mean_state[0], 21, 1e-7)


def lag(u, time_constant, delay):
    pole = math.exp(-1 / time_constant)
    return scipy.signal.lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], u)


def test_each_input_has_its_own_dead_time():
    rng = np.random.default_rng(0)
    (u, v, d), (e, f) = rng.choice([-1.0, 1], (3, 200)).repeat(4, axis=1), rng.normal(0, 0.05, (2, 800))
    log = {
        "a": lag(2 * u + np.roll(e, 1), 10, 1) + lag(d, 10, 25),
        "b": lag(v, 5, 15) + lag(f, 5, 0),
        "u": u,
        "v": v,
        "d": d,
    }
    found = wdrl.fit_plant(log, "a,b", "u,v", "d")
    assert (found.order, found.delay, found.delays) == (1, 1, {"u": 1, "v": 15, "d": 25})
    design = found.design(reference=[1, 0.5], integral=True)
    assert tuned_pi(design.plain_problem, lambda _: 0).D.diagonal().max() < 0
    close(wdrl.steady_state(design.plain_problem).mean_control, [0.5, 0.5], 0.03)
    assert wdrl.fit_plant(log, "a,b", "u,v", order=1, delay=[1, 15]).delays == {"u": 1, "v": 15}


@pytest.mark.parametrize(("row", "delay"), [(3, 5), (20, 5), (200, 55)])
def test_a_single_step_is_enough_however_early(row, delay):
    step = 10.0 * (np.arange(700) >= row)
    found = wdrl.fit_plant({"y": 20 + 2 * lag(step, 40, delay), "u": 30 + step}, "y", "u")
    close([found.delay, *found.gains[0], *found.time_constants], [delay, 2, 40], 1e-6)
    assert isinstance(found.design(reference=30).policy, wdrl.LinearController)


def test_the_problem_is_the_least_squares_fit_and_no_row_is_fitted_across_a_gap():
    log = heater_log().set_index(pd.date_range("2026-01-05", periods=600, freq="min"))
    log = log.drop(log.index[300:310])
    with pytest.warns(wdrl.WDRLWarning, match="gap"):
        found = wdrl.fit_plant(log, "y", "u", order=2, delay=3)
    full = log.asfreq("min")
    table = pd.concat([full.y.shift(-1), full.y, full.y.shift(1), full.u.shift(3), full.u.shift(4)], axis=1).dropna()
    theta = np.linalg.lstsq(np.column_stack([table.iloc[:, 1:], np.ones(len(table))]), table.iloc[:, 0])[0]
    p = found.problem
    close([*p.A[0, :2], p.B[0, 0], p.A[0, 2], p.known_input[0]], theta, 1e-8)
    assert (p.input_delay, p.stage_duration, p.state_names) == (3, 60, ("y", "y at t-1", "u at t-4"))
    unstamped = wdrl.fit_plant(heater_log().drop(range(300, 310)), "y", "u", order=2, delay=3)
    close(unstamped.problem.A, p.A)


def test_with_integral_action_a_load_leaves_no_error(fit, tmp_path):
    errors = []
    for integral in (False, True):
        fit.design(reference=21, integral=integral, control_min=0, control_max=5).export(tmp_path / "c.json")
        errors.append(abs(run_file(tmp_path / "c.json", 500, load=-0.2)[-1] - 21))
    assert (errors[0] > 0.3, errors[1] < 1e-5) == (True, True)


def test_the_result_is_an_ordinary_problem(fit, tmp_path):
    design = fit.design(Q=1, R=0.1, reference=21)
    assert wdrl.load_problem(wdrl.save_problem(design.plain_problem, tmp_path / "p.toml")) == design.plain_problem
    assert gym.make("WDRLQ-v0", problem=fit.problem).reset(seed=0)[0].shape == (3,)
    assert 0 <= evaluate(design.policy, design.plain_problem, 20).relative_regret < 0.1
    tuning = wdrl.tune_penalty(design.plain_problem, kind="stationary", penalties=[1e3], memory=1)
    assert tuning.lqg.mean / 29 == pytest.approx(design.evidence["certainty equivalence"].model_cost, rel=0.7)
    simulated = wdrl.expected_cost(design.plain_problem.replace(horizon=10**6), design.policy) / 10**6
    assert simulated == pytest.approx(design.evidence["hedged"].model_cost, rel=1e-3)
    assert list(design.evidence) == ["hedged", "certainty equivalence", "PI, tuned"]


def test_mpc_keeps_the_limits(fit, tmp_path):
    limits = {"control_min": 0, "control_max": 5, "control_rate_max": 0.1, "output_max": 21.3}
    design = fit.design(reference=21, integral=True, kind="mpc:10", **limits)
    ours, trusting = (design.evidence[name] for name in ("hedged", "certainty equivalence"))
    assert np.abs(np.diff(ours._trace.controls[:, 0])).max() <= 0.1 + 1e-12
    assert ours.replay.time_beyond_limits[0] < trusting.replay.time_beyond_limits[0]
    design.export(tmp_path / "c.mat")
    loaded = wdrl.load_controller(tmp_path / "c.mat").policy
    close(*(each.control(each.initial_state, [21.2, 10], 0) for each in (loaded, design.policy)))


@settings(max_examples=8)
@given(seeds)
def test_a_certificate_holds_on_the_edge_of_its_set(seed):
    rng = np.random.default_rng(seed)
    found = wdrl.fit_plant(heater_log(400, delay=1, seed=seed), "y", "u", "d", order=2, delay=1)
    with warnings.catch_warnings(action="ignore", category=wdrl.WDRLWarning):
        design = found.design(reference=22, integral=bool(seed % 2), confidence=0.95)
    if design.certified_cost is None:
        assert found.whiteness < 0.01
        return
    model, costs = found._model, []
    assert design.hedge == pytest.approx(scipy.stats.chi2.ppf(0.95, 7), rel=0.03)
    for direction in rng.normal(size=(5, 1, 7)):
        error = model.noise @ direction @ model.spread.T * math.sqrt(design.hedge) / np.linalg.norm(direction)
        plant = design._plant_of(type(model)(**vars(model.drawn(1)[0]) | {"theta": model.theta + error}))
        costs.append(wdrl.expected_cost(plant.replace(horizon=10**7), design.policy) / 10**7)
    assert design.certified_cost / 10 < max(costs) <= design.certified_cost


def test_the_hedge_saves_loops_that_certainty_equivalence_loses():
    results = [fitting.trial("laplacian", 50, seed, order=1, delay=0) for seed in range(100, 106)]
    trusting, hedged = (sum(math.isinf(each[key]) for each in results) for key in ("trusting", "hedged"))
    assert (trusting >= 5, hedged <= 2, all(each.get("holds", True) for each in results)) == (True, True, True)


@pytest.mark.parametrize(("y", "u"), [(1e6, 1e-5), (1e-6, 1e4)])
def test_no_result_depends_on_the_units(fit, y, u):
    scaled = wdrl.fit_plant(heater_log() * [y, u, 1e3] + [1000 * y, 0, 5], "y", "u", "d")
    ours, theirs = (
        each.design(reference=r, integral=True, confidence=0.9) for each, r in ((fit, 21), (scaled, 1021 * y))
    )
    close(theirs.certified_cost, ours.certified_cost, 1e-4)
    close(theirs.policy.D * [y / u, 1e3 / u], ours.policy.D, 1e-3)


def test_a_certificate_is_withheld_or_refused():
    coloured = wdrl.fit_plant(heater_log(colour=[1, 0.9]), "y", "u", "d", order=2, delay=3)
    with pytest.warns(wdrl.WDRLWarning, match="not white"):
        assert coloured.design(confidence=0.95).certified_cost is None
    short = wdrl.fit_plant(fitting.short_log("cart", 50, 1), [1, 2], [3], order=1, delay=0)
    with pytest.raises(wdrl.InputError, match=r"too short for a certificate.*About \d+ such rows"):
        short.design(confidence=0.999)


def under_feedback(excitation, digits=12):
    rng, y, u, rows = np.random.default_rng(0), 0.0, 0.0, []
    for _ in range(500):
        u = 0.9 * u - 0.5 * y + excitation * rng.normal()
        rows.append([y, u])
        y = 0.8 * y + 0.3 * u + rng.normal()
    return pd.DataFrame(np.round(rows, digits), columns=["y", "u"])


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (heater_log().assign(u=3.0), "u never moves.*Step u"),
        (heater_log(taps=[0]).eval("u = 50 + u / 1000"), "u hardly moved"),
        (heater_log(taps=[0]), "sign of the gain of u is uncertain"),
        (heater_log().assign(u=np.sin(np.arange(600) / 5).round(5)), "one wave or ramp"),
        (under_feedback(0), "under feedback"),
        (under_feedback(0, digits=2), "under feedback"),
        (heater_log()[::5][:8], "too short"),
    ],
)
def test_a_log_that_cannot_tell_is_refused(log, words):
    with pytest.raises(wdrl.InputError, match=words):
        wdrl.fit_plant(log, "y", "u").design()


def test_feedback_with_excitation_is_enough():
    close(wdrl.fit_plant(under_feedback(1), "y", "u").design().plain_problem.B, [[0.3]], 0.1)


def test_mistakes_are_named(fit):
    log = heater_log()
    for ask, words in (
        (lambda: wdrl.fit_plant(log, "y", "uu"), "Did you mean 'u'"),
        (lambda: wdrl.fit_plant(log, "y", "y"), "chosen twice"),
        (lambda: wdrl.fit_plant(log.eval("v = 2 * u"), "y", "u,v"), "v only ever moves with other columns"),
        (lambda: wdrl.fit_plant(log.to_numpy(), [0], [1]), "Positions start at 1"),
        (lambda: wdrl.fit_plant(log, "y", "u", resample=2), "not a path"),
        (lambda: wdrl.fit_plant("log.csv", "y", "u", dropmissing=True), "Did you mean 'drop_missing'"),
        (lambda: fit.design(confidence=95), "such as 0.95"),
        (lambda: fit.design(Q=0), "nothing to control"),
        (lambda: fit.design(kind="optimal"), "Unknown kind"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            ask()
    with pytest.warns(wdrl.WDRLWarning, match="never came near 40|beyond its limits") as caught:
        fit.design(reference=40, control_max=5)
    assert len(caught) == 2


def test_one_command_takes_a_long_table_whose_tags_have_their_own_times(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log, start = heater_log(), pd.Timestamp("2026-01-05")
    minutes = pd.to_timedelta(np.arange(600), "min")
    parts = [
        pd.DataFrame({"time": start + minutes + pd.Timedelta(seconds=late), "tag": tag, "value": log[tag]})
        for tag, late in (("y", 0), ("u", 20), ("d", 40))
    ]
    pd.concat(parts).sort_values("time").to_csv("log.csv", index=False)
    line = "fit log.csv --outputs y --controls u --disturbances d --resample 60"
    result = CliRunner().invoke(app, f"{line} --set-point 21 --integral --export c.json --save p.toml --out r --json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["order"], report["delay"]) == (0, 2, 3)
    close(run_file(tmp_path / "c.json", 400)[-1], 21, 1e-5)
    assert (tmp_path / "r/report.html").read_text().count("<img") == 5
    refused = CliRunner().invoke(
        app, "fit log.csv --outputs d --controls u --resample 60 --set-point 9 --export d.json"
    )
    assert (refused.exit_code, "is uncertain" in refused.stdout, (tmp_path / "d.json").exists()) == (1, True, False)
    assert "needs a set point" in CliRunner().invoke(app, f"{line} --export c.json").stderr


@needs_data
@pytest.mark.parametrize("name", fitting.REAL)
def test_a_real_log_is_fitted_better_than_by_a_plain_second_order_model(name):
    ours, plain = (
        wdrl.fit_plant(DATA / "plant-logs" / name, *fitting.REAL[name], **given)
        for given in ({}, {"order": 2, "delay": 0})
    )
    assert np.linalg.norm(ours.free_run.error) < np.linalg.norm(plain.free_run.error)
    assert fit_report(ours).passed
