import dataclasses
import gc

import numpy as np
import pytest
from hypothesis import settings

from wdrl_gym import load_problem
from wdrl_gym.solver import optimum

gc.set_threshold(100_000, 20, 20)  # With torch and Numba loaded, collecting took a tenth of the time.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture
def p():
    return load_problem("two-state")


@pytest.fixture
def falsify_solution(monkeypatch):
    """Call it to change the optimal values, but for the terminal one, and the regret. The adversary stays as it is."""

    def false_optimum(problem):
        best = optimum(problem)
        values = best.values.copy()
        values[:-1] *= 3
        offsets = np.append(best.offsets[:-1] + 100, best.offsets[-1])
        return dataclasses.replace(best, values=values, offsets=offsets, hessians=5 * best.hessians)

    return lambda: monkeypatch.setattr("wdrl_gym.simulation.engine.scenario.optimum", false_optimum)
