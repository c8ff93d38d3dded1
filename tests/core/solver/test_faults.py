"""Problems with exact sensors, known starts and unexcited modes, and seeded problems over combinations of features."""

import math
from pathlib import Path

import identities
import numpy as np
import pytest
from support import DATA, close, needs_data, scalar

import wdrl_gym as wdrl
from wdrl_agents import OptimalAgent, evaluate

FOLDER = Path(__file__).parent / "faults"
FLOORED = "The best estimator of exact arithmetic cannot be run"


def stored(name, **changes):
    return wdrl.load_problem(FOLDER / f"{name}.json", **changes)


@pytest.mark.parametrize("seed", [*range(30), 193, 1310, 1777, 1935])
def test_the_identities_hold_for_a_drawn_problem(seed):
    assert identities.check(seed).startswith(("passed", "undetectable", "refused"))


@pytest.mark.parametrize(
    ("name", "ceiling"), [("exact-sensor", 41.36), ("negative-cost", 12.65), ("unexcited-mode", 905.22)]
)
def test_an_optimum_that_cannot_be_run_gives_way_to_one_that_can(name, ceiling):
    """The ceiling is the cost of a design with 1e-7 added to both covariances."""
    p = stored(name)
    with pytest.warns(wdrl.WDRLWarning, match=FLOORED):
        solution, agent = wdrl.solve(p), OptimalAgent(p)
    with pytest.warns(wdrl.WDRLWarning, match=FLOORED):
        played = evaluate(agent, p, 4000)
    assert solution.cost <= ceiling
    close(identities.plain_worst_case(p, solution.policy), solution.cost, 1e-6)
    assert 0 < wdrl.expected_cost(p, solution.policy) <= solution.cost
    low, high = played.return_interval
    assert abs(played.mean_return + solution.cost) <= high - low


def test_no_noisier_design_is_better():
    assert wdrl.solve(stored("not-optimal")).cost <= 660.53


@pytest.mark.parametrize("name", ["huge-regret", "scalar-regret"])
def test_the_optimum_has_no_regret(name):
    p = stored(name)
    solution = wdrl.solve(p)
    assert abs(wdrl.expected_regret(p, solution.policy)) <= 1e-8 * solution.cost


def test_a_poor_policy_has_its_regret_and_gap():
    p = stored("zero-regret")
    policy = wdrl.centered_policy(p)
    close(wdrl.cost_gap(p, policy), identities.plain_worst_case(p, policy) - wdrl.solve(p).cost, 1e-6)
    low, high = evaluate(policy, p, 20_000).regret_interval
    assert abs(wdrl.expected_regret(p, policy) - (low + high) / 2) <= high - low < 500


def test_a_period_does_not_cause_a_false_refusal():
    close(wdrl.solve(stored("odd-horizon")).cost, 137.953764, 1e-8)


@pytest.mark.parametrize("name", ["threshold-crash-1", "threshold-crash-2"])
@pytest.mark.filterwarnings("ignore::wdrl_gym.WDRLWarning")
def test_the_threshold_divides_the_refused_penalties_from_the_rest(name):
    critical = wdrl.critical_penalty(stored(name))
    with pytest.raises(wdrl.PenaltyError):
        wdrl.solve(stored(name, penalty=0.99 * critical))
    p = stored(name, penalty=2 * critical)
    assert math.isfinite(identities.plain_worst_case(p, wdrl.solve(p).policy))


@pytest.mark.parametrize("stationary", [False, True])
def test_a_free_control_undoes_only_the_disturbances_that_the_sensors_show(stationary):
    """A unit disturbance moves the costly state by 3 a stage later. Only a sensor on the other state warns of it."""
    plant = {"A": [[0.5, 3], [0, 0.3]], "B": [[1], [0]], "Xi": [[0], [1]], "Q": [1, 0], "R": 0}
    p = wdrl.Problem(**plant, C=[[1, 0]], sensor_cov=1, samples=[1, -1], penalty=2, horizon=10)
    close(wdrl.critical_penalty(p, stationary), 3**2, 1e-6)
    assert wdrl.critical_penalty(p.replace(C=np.eye(2), sensor_cov=1), stationary) == 0
    with pytest.raises(wdrl.PenaltyError, match="must exceed 9"):
        (wdrl.steady_state if stationary else wdrl.solve)(p)


def test_a_penalty_too_small_to_hold_a_mode_whose_cost_is_cancelled_is_named():
    """u = -x costs nothing, and leaves the pole 1.5. Holding it takes a penalty above that pole's square."""
    with pytest.raises(wdrl.PenaltyError, match=r"must exceed 2\.25"):
        wdrl.steady_state(scalar(A=2.5, S=1, Qf=0, penalty=1.125))


def test_an_ignored_mode_that_the_sensors_cannot_hold_is_named():
    plant = {"A": [[0.5, 0], [1, 1.5]], "B": [[1], [0]], "Xi": np.eye(2), "Q": [1, 0], "R": 1}
    p = wdrl.Problem(**plant, samples=np.eye(2), penalty=20, horizon=10)
    with pytest.warns(wdrl.WDRLWarning, match="not the limit"):
        assert wdrl.steady_state(p).spectral_radius < 1
    with pytest.raises(wdrl.NoSteadyStateError, match="penalty 20 is too small to hold it"):
        wdrl.steady_state(p.replace(C=[[0, 1]], sensor_cov=1))


@pytest.mark.parametrize("penalty", [100, math.inf])
def test_a_breakdown_is_not_blamed_on_an_admissible_penalty(penalty, monkeypatch):
    from wdrl_gym.solver.core.breakdowns import Unbounded

    def broken(problem):
        raise Unbounded

    monkeypatch.setattr("wdrl_gym.solver.finite.solution.horizon_design", broken)
    with pytest.raises(wdrl.LimitError, match="which is admissible"):
        wdrl.solve(scalar(penalty=penalty, sensor_cov=1))


def test_a_design_whose_cost_is_not_confirmed_is_refused(monkeypatch):
    from wdrl_gym.solver.estimation import output_feedback

    honest = output_feedback.observer_controller

    def detuned(problem, game, gains, responses, estimator_gain):
        return honest(problem, game, gains, responses, estimator_gain / 2)

    monkeypatch.setattr(output_feedback, "observer_controller", detuned)
    with pytest.raises(wdrl.LimitError, match="No estimator was found whose cost survives"):
        wdrl.solve(wdrl.load_problem("sensor", penalty=50))


def test_a_disturbance_model_serves_a_plant_with_dead_time():
    p = wdrl.load_problem(FOLDER / "dead-time.toml", penalty=math.inf)
    tuning = wdrl.tune_penalty(p, kind="stationary", memory=3, penalties=[400])
    assert tuning.rivals["LQG with memory"].costs.mean / p.horizon <= 0.040
    assert not any("left out" in note for note in tuning.notes)


@needs_data
@pytest.mark.filterwarnings("ignore::wdrl_gym.WDRLWarning")
def test_published_plants_are_solved():
    cdp, ac3, cm3 = (wdrl.load_problem(DATA / f"controlgym/{n}.json") for n in ("cdp-full", "ac3-exact", "cm3-steady"))
    close(wdrl.solve(cdp).cost, 5_728_304.4365, 1e-10)
    close(wdrl.steady_state(ac3).cost_per_stage, 1.2159, 1e-4)
    close(wdrl.steady_state(cm3).cost_per_stage, 0.01477036, 1e-6)


def test_a_missing_reading_is_skipped_only_on_request():
    p = wdrl.load_problem("two-state", C=np.eye(2), sensor_cov=0.05, penalty=math.inf)
    steady, z = wdrl.steady_state(p), np.array([0.7, -0.4])
    controller, (K, k) = steady.policy, steady.feedback.gains(0)
    with pytest.raises(wdrl.InputError, match="skip_missing=True"):
        controller.control(z, [np.nan, 1.0])
    u = controller.control(z, [np.nan, np.nan], skip_missing=True)
    close(u, K @ z + k)
    predicted = controller.next_state(z, [np.nan, np.nan], u, skip_missing=True)
    close(predicted, p.A @ z + p.B @ u + p.Xi @ p.sample_mean)
    corrected = z + steady.estimator_gain[:, 1] * (1.0 - z[1])
    close(controller.control(z, [np.nan, 1.0], skip_missing=True), K @ corrected + k)
    with pytest.raises(wdrl.InputError, match="no estimator"):
        wdrl.LinearController(1, 1, 1).control([0], [np.nan], skip_missing=True)


def test_an_unspecified_timebase_is_questioned():
    import control

    system = control.ss(0.5, 1, 1, 0, dt=None)
    with pytest.raises(wdrl.InputError, match="neither continuous nor discrete"):
        wdrl.from_state_space(system, sample_time=1, Xi=1, Q=1, R=1, penalty=9, horizon=5, samples=[0, 1])
    with pytest.raises(wdrl.InputError, match="neither continuous nor discrete"):
        wdrl.LinearController.from_state_space(system)
