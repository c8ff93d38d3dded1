"""Monte Carlo sums through the environment's own step, streamed in chunks."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..compiled import one_blas_thread, require_compiler
from ..problem import sample_sets
from .engine.kernels.draws import seeded_keys
from .engine.kernels.simulate import BLOCK, LoopModel, simulate
from .engine.scenario import Scenario, initial_law
from .engine.step_matrices import LinearLoop

Progress = Callable[[int, int], None]

CHUNK_WORK = 5e7  # about this many multiplications in a chunk, so that Ctrl-C is felt at once


@dataclass(eq=False)
class MomentSums:
    """Sums over the episodes of deviations d from given centres, which keep a large mean from cancelling."""

    vectors: Array  # (N + 1, 2, n + k): d and d^2 of the state, and of the sample's part of the disturbance
    products: Array  # (N + 1, 2, n, n): the state's d d' and its square, lower triangles only
    cost: Array  # (2,): d and d^2 of the total cost


def simulate_moments(
    scenario: Scenario,
    loop: LinearLoop,
    centers: Array,
    cost_center: float,
    episodes: int,
    seed: int,
    threads: int | None = None,
    progress: Progress | None = None,
) -> MomentSums:
    """Simulate the loop. Chunks are added in order, so the threads do not change the result."""
    require_compiler()
    problem, (N1, size) = scenario.problem, centers.shape
    n, terminal = loop.transition.shape[1], scenario.terminal_cost
    kicks = np.concatenate([loop.channel, loop.stretch], axis=1)
    triangles = np.tril(loop.cost) + np.tril(loop.cost, -1)
    model = LoopModel(
        loop.transition.copy(),
        kicks.copy(),
        triangles.copy(),
        loop.noise.copy(),
        sample_sets(problem),
        initial_law(scenario.game),
        problem.horizon,
    )
    chunk = BLOCK * int(np.clip(CHUNK_WORK // (BLOCK * N1 * size**2), 2, 32))

    def zeros() -> MomentSums:
        return MomentSums(np.zeros((N1, 2, size)), np.zeros((N1, 2, n, n)), np.zeros(2))

    def run(first: int) -> MomentSums:
        keys, sums = seeded_keys(seed, first, min(chunk, episodes - first)), zeros()
        states, costs = np.empty((len(keys), n)), np.zeros(len(keys))
        simulate(model, keys, states, costs, centers, sums.vectors, sums.products)
        with np.errstate(over="ignore", invalid="ignore"):  # The caller refuses sums that are not finite.
            points = np.column_stack([states, np.ones(len(states))])
            costs += (points @ terminal * points).sum(axis=1) - cost_center
            sums.cost[:] = costs.sum(), (costs**2).sum()
        return sums

    total = zeros()
    for done, sums in enumerate(_in_order(run, range(0, episodes, chunk), threads or cores()), 1):
        total.vectors += sums.vectors
        total.products += sums.products
        total.cost += sums.cost
        if progress:
            progress(min(done * chunk, episodes), episodes)
    return total


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(work: Callable[[int], MomentSums], items: range, threads: int) -> Iterator[MomentSums]:
    """`Executor.map` would queue every chunk at once, and memory would grow with the episodes."""
    pending: deque[Future[MomentSums]] = deque()
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
