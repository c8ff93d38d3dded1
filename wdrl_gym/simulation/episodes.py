"""A batch of episodes: starting them, stepping them and ending them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled import entry_point
from ..errors import InputError
from ..problem import checks
from .kernels.advance import BUCKETS, Batch, Mask, advance, bind, restart
from .kernels.draws import GOLDEN, Keys
from .kernels.step import BLOCK, block_rows
from .scenario import Scenario


def seeded_keys(seed: int, first: int, count: int) -> Keys:
    """The keys of episodes `first`, `first + 1`, ... of an experiment."""
    base = np.random.SeedSequence(checks.whole("seed", seed, 0)).generate_state(1, np.uint64)
    return np.arange(first, first + count, dtype=np.uint64) * GOLDEN + np.uint64(base[0])


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """The action as an array of this shape. `Episodes.step` finds out whether it is finite."""
    try:
        array: Array = np.asarray(action)
        if array.shape == shape and array.dtype.kind in "fiu":
            return array
        found = f"shape {array.shape} and type {array.dtype}"
    except ValueError:
        found = "rows of different lengths"
    raise InputError(f"The action must be real numbers of shape {shape}, got {found}. No step was taken.")


class Episodes:
    """`count` episodes of one scenario. `batch` holds their live arrays; copy what you keep.

    `number` counts each slot's episodes across the batch, and picks the window of a replay. `changes`
    replace fields of the scenario's model.
    """

    is_scaled = False

    def __init__(self, scenario: Scenario, count: int, given: bool = False, **changes: Any) -> None:
        problem = scenario.problem
        n, m, k = problem.n_states, problem.n_controls, problem.n_disturbances
        self.scenario, self.model = scenario, scenario.model._replace(**changes)
        self._all = np.ones(count, bool)
        self._is_fed = scenario.windows is not None or scenario.sampler is not None
        self.has_regret = scenario.has_regret
        self._followed: np.random.Generator | None = None
        self.number = np.arange(count) - count
        self.batch = Batch(
            observation=np.zeros((count, n + 1)),
            stage=np.zeros(count, np.int64),
            key=np.zeros(count, np.uint64),
            running=np.zeros(count, bool),
            action=np.zeros((count, m)),
            given=np.zeros((count if given or self._is_fed else 0, k)),
            disturbance=np.zeros((count, k)),
            scores=np.zeros((4, count)),
            ended=np.zeros(count, bool),
            diverged=np.zeros(count, bool),
            successor=np.zeros((count, n)),
            order=np.zeros(2 * count + BUCKETS + 1, np.uintp),
            scratch=np.zeros(block_rows(n, m, k) * min(count, BLOCK)),
        )
        self._connect()

    def _connect(self) -> None:
        """Hold the compiled entry points and flat views: looking either up at each step would double its time."""
        batch, bound = self.batch, bind(self.model, self.batch)
        self._advance, self._restart = entry_point(advance, bound), entry_point(restart, bound, self._all)
        self.single_observation, self.single_action, self.single_running = (
            batch.observation[0],
            batch.action[0],
            batch.running.data,
        )
        self._single = batch.scores[:, 0].data, batch.stage.data, batch.disturbance[0], batch.diverged.data

    def __getstate__(self) -> dict[str, Any]:
        connected = ("_advance", "_restart", "_single", "single_")
        return {key: value for key, value in vars(self).items() if not key.startswith(connected)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of shared memory read-only, as they do under Ray. Their copies are writable.
        vars(self).update(state | copy.deepcopy({key: state[key] for key in ("batch", "model", "number", "_all")}))
        self._connect()

    def observe(self, live: Array) -> Array:
        """What to hand out for the batch's observations, or for one of them."""
        return live.copy()

    def seed(self, slots: Any, rng: np.random.Generator) -> None:
        """Let all further episodes of these slots follow from this generator, alike in each."""
        self.batch.key[slots] = rng.bit_generator.random_raw()
        self.number[slots] = np.asarray(slots) - len(self.number)

    def follow(self, rng: np.random.Generator) -> None:
        """Seed a single episode from its environment's generator, whenever that is a new one."""
        if self._followed is not rng:
            self._followed = rng
            self.seed(0, rng)

    def origin(self, options: Mapping[str, Any] | None) -> tuple[Array | None, Any]:
        """The state and stage in `reset`'s options, for all episodes or for each. Other keys are ignored."""
        if not options:
            return None, None
        count, n, last = len(self.number), self.scenario.problem.n_states, self.model.horizon - 1
        state, stage = options.get("state"), options.get("stage", 0)
        if state is not None:
            state = checks.numeric("state", state)
            state = state if state.shape == (count, n) else np.tile(checks.vector("state", state, n), (count, 1))
        stages = stage if np.shape(stage) == (count,) else [stage] * count
        return state, np.array([checks.whole("stage", t, 0, last) for t in stages])

    def start(self, which: Mask | None = None, state: Array | None = None, stage: Any = None) -> None:
        """Begin the next episode in these slots, or in all, from the `origin` if there is one."""
        batch, horizon = self.batch, self.model.horizon
        which = self._all if which is None else which
        self._restart(which)
        if state is not None:
            batch.observation[which, :-1] = state[which]
        if stage is not None:
            batch.stage[which], batch.observation[which, -1] = stage[which], (horizon - stage[which]) / horizon
        if self._is_fed:
            self.number[which] += len(self.number)

    def step(self) -> int:
        """Apply `batch.action` to the running episodes, and return how many ended."""
        if self._is_fed:
            self._feed()
        ended: int = self._advance()
        if ended < 0:
            chosen = np.concatenate([self.batch.action[-1 - ended], *self.batch.given[-1 - ended :][:1]])
            fault = "is so large that the cost overflows" if np.isfinite(chosen).all() else "must be finite"
            raise InputError(
                f"The action {fault}: got {chosen} at the state {self.batch.observation[-1 - ended, :-1]}. "
                "No step was taken; check the policy's output."
            )
        return ended

    def single_outcome(self) -> tuple[float, dict[str, Any]]:
        """A single episode's latest reward and info."""
        scores, stage, disturbance, diverged = self._single
        reward, cost, transport, regret = scores.tolist()
        info = {
            "stage": stage[0],
            "cost": cost,
            "transport_cost": transport,
            "disturbance": disturbance.copy(),
            "diverged": diverged[0],
        }
        if self.has_regret:
            info["regret"] = regret
        return reward, info

    def _feed(self) -> None:
        batch, windows, sampler = self.batch, self.scenario.windows, self.scenario.sampler
        live = np.flatnonzero(batch.running)
        if windows is not None:
            batch.given[live] = windows[self.number[live] % len(windows), batch.stage[live]]
        elif sampler is not None:
            for e in live:
                stage = int(batch.stage[e])
                drawn = sampler(np.random.default_rng([int(batch.key[e]), stage]), stage)
                batch.given[e] = checks.vector("The sampler's disturbance", drawn, batch.given.shape[1])
