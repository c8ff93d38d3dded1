"""Modes that no cost sees, off the axes; and states in very different units."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from support import close, close_forms, scalar, seeds

import wdrl_gym as wdrl


def in_coordinates(p, T):
    S = np.linalg.inv(T)
    weights = {key: S.T @ getattr(p, key) @ S for key in ("Q", "Qf")}
    start = {"initial_mean": T @ p.initial_mean, "initial_cov": T @ p.initial_cov @ T.T}
    return p.replace(A=T @ p.A @ S, B=T @ p.B, Xi=T @ p.Xi, **weights, **start)


def rotation(seed, n):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


@given(seeds)
def test_an_unstable_mode_that_no_cost_sees_changes_nothing(seed):
    reduced = scalar(A=0.5, horizon=200)
    p = in_coordinates(
        reduced.replace(A=[[0.5, 0], [1, 1.5]], B=[1, 1], Xi=[1, 2], Q=[1, 0], initial_mean=None), rotation(seed, 2)
    )
    solution, idle = wdrl.solve(p), wdrl.AffinePolicy([[0, 0]])
    close([solution.cost, wdrl.worst_case_cost(p, solution.policy)], [wdrl.solve(reduced).cost] * 2)
    close(wdrl.cost_gap(p, idle), wdrl.cost_gap(reduced, wdrl.AffinePolicy(0)))
    close([wdrl.critical_penalty(p), wdrl.critical_penalty(p, stationary=True)], [1.25, 1.25], 1e-7)


@given(seeds)
def test_a_chain_of_integrators_that_costs_nothing(seed):
    first = np.eye(4)[0]
    chain = scalar(A=np.diag([0.5, 1, 1, 1]) + np.eye(4, k=-1), B=first, Xi=first, Q=first)
    with pytest.warns(wdrl.WDRLWarning, match="not unique: 3 mode"):
        steady = wdrl.steady_state(in_coordinates(chain, rotation(seed, 4)))
    reduced = wdrl.steady_state(scalar(A=0.5))
    close([*steady.policy.k, steady.cost_per_stage], [*reduced.policy.k, reduced.cost_per_stage])


@pytest.mark.parametrize("units", [[1, 1, 1e8], [1, 1e8, 1]])
def test_the_first_state_has_its_law_in_mixed_units(units):
    p = in_coordinates(scalar(A=np.eye(3) / 2, initial_cov=0.5 + np.eye(3) / 2, samples=np.eye(3)), np.diag(units))
    states = gym.make_vec("WDRLQ-v0", 4000, problem=p).reset(seed=0)[0][:, :3] / units
    close(np.cov(states.T), 0.5 + np.eye(3) / 2, 0.08)


def test_a_small_state_with_a_large_terminal_cost_sets_the_threshold():
    p = scalar(A=np.diag([0.5, 0.9]), B=[1, 0], Xi=[0, 1e6], Q=[1, 1e-15], Qf=[1, 1e-12])
    assert wdrl.critical_penalty(p, stationary=True) == pytest.approx(5.285714, abs=1e-6)


def test_a_slow_mode_that_costs_is_kept_whatever_its_units():
    steady = wdrl.steady_state(
        scalar(A=np.diag([0.5, 1 - 5e-7]), B=[1, 0], Xi=[1, 0.1], Q=[1, 1e-10], penalty=math.inf)
    )
    assert steady.mean_state[1] == pytest.approx(0.1 * 0.25 / 5e-7)


@pytest.mark.parametrize("seed", [*range(40), 62, 217])
def test_couplings_at_rounding_level_beside_states_that_nothing_sees(seed):
    """As a fitted memory of the disturbance has them."""
    rng = np.random.default_rng(seed)
    order, k, n = rng.integers(2, 5), rng.integers(1, 4), rng.integers(1, 4)
    Phi, size = np.hstack([0.6 ** (i + 1) * rng.normal(size=(k, k)) / k**0.5 * 0.7 for i in range(order)]), k * order
    Phi *= rng.choice([1, 1, 0, 1e-16, 1e-9, 1e-30], size=Phi.shape)
    Phi[rng.random(k) < 0.3] = 0
    plant = rng.normal(size=(n, n)) * 0.7 / n**0.5
    Xi = rng.normal(size=(n, k)) * rng.choice([1, 1, 0, 1e-12], size=(n, k))
    A = np.block([[plant, Xi @ Phi], [np.zeros((size, n)), np.vstack([Phi, np.eye(size - k, size)])]])
    p = scalar(
        A=A,
        B=np.eye(n + size, n),
        Q=[1] * n + [0] * size,
        R=10.0 ** rng.integers(-4, 2),
        samples=np.zeros((1, n + size)),
        penalty=np.inf,
    )
    values = [p.Q]
    for _ in range(1000):
        P = values[-1]
        K = -np.linalg.solve(p.R + p.B.T @ P @ p.B, p.B.T @ P @ A)
        values.append(p.Q + K.T @ p.R @ K + (A + p.B @ K).T @ P @ (A + p.B @ K))
    close_forms(wdrl.solve(p).value(0).P, values[p.horizon])
    close_forms(wdrl.steady_state(p).P, values[-1])
