import math

import numpy as np
import pytest
from hypothesis import given
from support import PAPER_PRESETS, close, random_problem, scalar, seeds

import wdrl_gym as wdrl


@given(seeds)
def test_it_is_the_limit_of_the_recursion_and_solves_the_papers_static_system(seed):
    p = random_problem(seed, horizon=3000)
    steady, solution = wdrl.steady_state(p), wdrl.solve(p)
    close(steady.P, solution.value(0).P, 1e-7)
    close(steady.policy.k, solution.policy.gains(0)[1], 1e-6)
    close(steady.cost_per_stage, solution.value(0).z - solution.value(1).z, 1e-6)
    I, W = np.eye(p.n_states), p.B @ np.linalg.solve(p.R, p.B.T) - p.Xi @ p.Xi.T / p.penalty
    static = np.linalg.solve(np.block([[I - p.A, W], [-p.Q, I - p.A.T]]), np.append(p.Xi @ p.sample_mean, 0 * I[0]))
    close(np.append(steady.mean_state, steady.mean_adjoint), static, 1e-7)
    close(steady.covariance, wdrl.moments(p).covariance[1500] * (len(p.samples) > 1), 1e-6)


@pytest.mark.parametrize("name", [*PAPER_PRESETS, "two-area-grid"])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scaling_the_costs_changes_no_gain(name, factor):
    p = wdrl.load_problem(name)
    scaled = p.replace(Q=factor * p.Q, Qf=factor * p.Qf, R=factor * p.R, penalty=factor * p.penalty)
    for design in (wdrl.solve, wdrl.steady_state):
        close(design(scaled).policy.K, design(p).policy.K, 1e-11)
        close(design(scaled).policy.k, design(p).policy.k, 1e-11)
    close(wdrl.critical_penalty(scaled), factor * wdrl.critical_penalty(p), 1e-8)
    assert [a.holds for a in wdrl.check_assumptions(scaled)] == [a.holds for a in wdrl.check_assumptions(p)]


def test_a_stabilising_root_that_is_not_the_limit_says_so():
    p = scalar(A=2, Q=0, Qf=0, penalty=math.inf)
    with pytest.warns(wdrl.WDRLWarning, match="not the limit"):
        steady = wdrl.steady_state(p)
    assert (steady.P.item(), steady.is_limit, wdrl.solve(p).value(0).P.item()) == (pytest.approx(3), False, 0)
    assert wdrl.steady_state(p.replace(Qf=1)).is_limit


def test_a_terminal_cost_above_the_steady_one():
    assert wdrl.steady_state(scalar(Qf=4.5)).is_limit
    with pytest.warns(wdrl.WDRLWarning, match="breaks down"):
        assert not wdrl.steady_state(scalar(Qf=6)).is_limit
    assert wdrl.critical_penalty(scalar(Qf=6), stationary=True) == pytest.approx(6)


@pytest.mark.parametrize("angle", [0, 0.3, 1.1])
def test_an_integrator_that_costs_nothing(angle):
    T = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    p = scalar(A=T @ [[1, 0.1], [0, 0.9]] @ T.T, B=T[:, 1], Xi=T[:, 1], Q=T @ np.diag([0, 1]) @ T.T, horizon=400)
    with pytest.warns(wdrl.WDRLWarning, match="not unique"):
        steady = wdrl.steady_state(p)
    reduced = wdrl.steady_state(scalar(A=0.9))
    close(steady.policy.k, reduced.policy.k, 1e-7)
    close(steady.mean_state, T[:, 1] * reduced.mean_state, 1e-7)
    close(np.trace(steady.covariance), reduced.covariance, 1e-7)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (scalar(horizon=2, samples=[[[0], [1]], [[0], [2]]]), "changes from stage to stage"),
        (scalar(A=2, B=0), "cannot stabilise"),
        (scalar(A=1, B=0, penalty=math.inf), "cannot stabilise"),
        (scalar(A=np.diag([2, 0.5]), B=[0, 1], Xi=[0, 1], Q=[0, 1]), "unstable mode that Q ignores"),
    ],
)
def test_no_steady_state_is_explained(problem, message):
    with pytest.raises(wdrl.NoSteadyStateError, match=message):
        wdrl.steady_state(problem)
    assert wdrl.solve(problem.replace(horizon=2, penalty=100)).cost > 0


def test_points_may_vary_while_the_moments_do_not(p):
    varied = p.replace(samples=[np.roll(p.samples, t, axis=0) for t in range(80)])
    close(wdrl.steady_state(varied).mean_state, wdrl.steady_state(p).mean_state)


@pytest.mark.parametrize(
    ("problem", "holds"),
    [
        (wdrl.load_problem("two-state"), "111111"),
        (wdrl.load_problem("two-area-grid"), "100111"),
        (scalar(horizon=2, samples=[[[0], [1]], [[0], [2]]]), "011111"),
        (scalar(A=np.diag([0.5, 0.2]), Q=[1, 0], samples=[[0, 1]]), "111011"),
        (scalar(Qf=4), "111101"),
        (scalar(penalty=1.5, horizon=1), "111110"),
    ],
)
def test_each_assumption_is_told_apart(problem, holds):
    assert "".join(str(int(each.holds)) for each in wdrl.check_assumptions(problem)) == holds
