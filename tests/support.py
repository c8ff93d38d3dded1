"""What several test files share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from wdrl_gym import Problem, critical_penalty

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
PAPER_PRESETS = ("two-state", "near-threshold", "six-state")

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the outside reference data are not beside the repository")
# Few enough to be tried in full: which large integers Hypothesis picks depends on what has been imported.
seeds = st.integers(0, 24)


def scalar(**changes):
    keys = {"A": 1, "B": 1, "Xi": 1, "Q": 1, "R": 1, "penalty": 5, "horizon": 10, "samples": [-0.5, 1.0]}
    return Problem(**keys | changes)


def random_problem(seed, horizon=12, stagewise=False):
    """A plant that usually breaks the paper's assumptions: indefinite W, singular weights, an unrelated Qf."""
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(1, 5, 3)

    def gram(size, rank):
        factor = rng.standard_normal((size, rank))
        return factor @ factor.T

    problem = Problem(
        A=0.9 * rng.standard_normal((n, n)) / np.sqrt(n),
        B=rng.standard_normal((n, m)),
        Xi=rng.standard_normal((n, k)),
        Q=gram(n, rng.integers(1, n + 1)),
        R=gram(m, m) + 0.3 * np.eye(m),
        Qf=gram(n, rng.integers(1, n + 1)),
        penalty=np.inf,
        horizon=horizon,
        samples=0.3 + rng.standard_normal((horizon,) * stagewise + (rng.integers(1, 8), k)),
        initial_mean=rng.standard_normal(n),
        initial_cov=gram(n, rng.integers(1, n + 1)),
    )
    return problem.replace(penalty=critical_penalty(problem) * rng.uniform(1.3, 5))


def close(actual, expected, relative=1e-9):
    """Equal, relative to the largest entry. So all the entries must be of one kind, and finite."""
    expected = np.asarray(expected, dtype=float)
    assert np.isfinite(expected).all()
    assert np.size(actual) >= expected.size
    tolerance = relative * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance + 1e-300, equal_nan=False)


def close_forms(actual, expected, relative=1e-9):
    """Equal as quadratic forms, with each entry judged in the units of its own two states."""
    units = np.sqrt(np.maximum(np.diagonal(expected), 1e-12 * np.max(expected)))
    close(actual / np.outer(units, units), expected / np.outer(units, units), relative)


def play(env, act, **reset):
    """One episode, as a list of (observation, reward, info)."""
    observation, _ = env.reset(**reset)
    steps, ended = [], False
    while not ended:
        observation, reward, ended, truncated, info = env.step(act(observation))
        assert truncated is False
        steps.append((observation, reward, info))
    return steps


def extension_values():
    """Figures from separate implementations, for a period and for sensors."""
    return json.loads((ROOT / "tests/core/solver/extension_values.json").read_text())


@cache
def with_references(seed, period=None, horizon=12, sensors=False):
    """A `random_problem` whose samples, references and known input all vary, in a cycle or stage by stage."""
    problem, rng = random_problem(seed, horizon), np.random.default_rng([seed, 1])
    rows, n, m = period or horizon, problem.n_states, problem.n_controls
    problem = problem.replace(
        period=period,
        samples=0.3 + rng.standard_normal((rows, 5, problem.n_disturbances)),
        state_reference=rng.standard_normal((rows + (period is None), n)),
        control_reference=rng.standard_normal((rows, m)),
        known_input=rng.standard_normal((rows, n)),
    )
    if sensors:
        outputs = rng.integers(1, 3)
        problem = problem.replace(C=rng.standard_normal((outputs, n)), sensor_cov=rng.uniform(0.05, 0.5, outputs))
    return problem.replace(penalty=critical_penalty(problem, stationary=True) * rng.uniform(1.5, 4))


def act_with_memory(agent):
    """The agent as a function of one episode's observations, in order."""
    state = None

    def act(observation):
        nonlocal state
        action, state = agent.predict(observation, state)
        return action

    return act
