"""A batch of episodes: starting them, stepping them and ending them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import entry_point
from ...errors import InputError
from ...problem import checks, within_limits
from ...stage_tables import Pages, require_capacity
from ..foreign_models import checked_action
from ..observations import with_clock
from ..units import Scaling, UnitMap
from .kernels.advance import advance_for, observe, restart
from .kernels.draws import drawn_samples
from .kernels.records import REGRET, Batch, Bound, Mask, StepModel, TrainingModel
from .kernels.references import Reference
from .scenario import Scenario
from .step_matrices import packed, plant_embedding, signals

PAGED_ROWS = 1024  # shared among the episodes of a batch


class Episodes:
    """`count` episodes of one scenario. `batch` holds their live arrays; copy what you keep.

    `number` counts each slot's episodes across the batch, and picks the window of a replay. `model` is the
    scenario's own unless given. The compiled step applies a training environment's `scaling` by itself, but a robot's
    actions are turned into controls before it.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        model: StepModel | None = None,
        training: TrainingModel | None = None,
        scaling: Scaling | None = None,
    ) -> None:
        self.scenario, self.model = scenario, model or scenario.model()
        sizes = self.model.sizes
        n, m, k = sizes.state, sizes.control, sizes.sample
        shown = sizes.seen + sizes.phase + 1
        self.training = training or TrainingModel(
            is_scaled=False,
            observation_unit=np.ones(shown),
            action_unit=np.ones(m),
            observation_offset=np.zeros(shown),
            action_offset=np.zeros(m),
            reward_unit=1.0,
            shaping=0.0,
            surcharge=scenario.surcharge,
            saturation=np.inf,
            restarts=np.zeros((0, n)),
        )
        self.has_regret = scenario.has_regret and sizes.regret > 0
        self.number = np.arange(count) - count
        self._all = np.ones(count, bool)
        self._is_specialized = False
        self.steps_taken = 0
        self.salt = 0  # makes the same seeds give other episodes
        self.source = scenario.source(count)
        self._pager = Pager(scenario, self.model, count) if scenario.best.early else None
        _, inputs, outputs = self.model.matrices.shape
        block = min(count, 64)  # Its inputs and outputs stay in the fastest cache.
        self.batch = Batch(
            state=np.zeros((count, n)),
            stage=np.zeros(count, np.int64),
            key=np.zeros(count, np.uint64),
            running=np.zeros(count, bool),
            action=np.zeros((count, m)),
            control=np.zeros((count, sizes.limited)),
            given=np.zeros((count, sizes.given)),
            paged_rows=np.zeros(count if self._pager else 0, np.int64),
            observation=np.zeros((0 if training else count, shown)),
            scaled_observation=np.zeros((count if training else 0, shown), np.float32),
            disturbance=np.zeros((count, k)),
            scores=np.zeros((5, count)),
            ended=np.zeros(count, bool),
            diverged=np.zeros(count, bool),
            rows=np.zeros(block, np.uintp),
            drawn=np.zeros(block, np.uintp),
            inputs=np.ones((block, inputs)),
            outputs=np.zeros((block, outputs)),
        )
        self.units, self._is_robot = UnitMap(scenario.problem, scaling), scenario.problem._robot is not None
        self.commands = np.zeros((count, m)) if self._is_robot else self.batch.action  # the controller's actions
        self._live = _Live(self, self.model)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_live"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of shared memory read-only, as they do under Ray. Their copies are writable.
        scenario = state["scenario"]
        vars(self).update(copy.deepcopy(state, {id(scenario): scenario, id(scenario.adversary): scenario.adversary}))
        self._live = _Live(self, self.model)
        if self._is_specialized:
            self.specialize()

    @property
    def actions(self) -> Array:
        """Where the next step's actions are written."""
        return self.commands

    @property
    def observations(self) -> Array:
        """The live observations, in the training environment's units if this is one."""
        return self._live.observations

    def specialize(self) -> None:
        """Step with code that is compiled for these sizes: a few times faster, after a second's compilation."""
        self._is_specialized = True
        self._live.advance = entry_point(advance_for(self.model.sizes), self._live.bound)

    def seed(self, slots: Any, rng: np.random.Generator) -> None:
        """Let all further episodes of these slots follow from this generator, alike in each."""
        self.batch.key[slots] = rng.bit_generator.random_raw() ^ self.salt
        self.number[slots] = np.asarray(slots) - len(self.number)

    def origin(self, options: Mapping[str, Any] | None) -> tuple[Array | None, Any]:
        """The state and stage in `reset`'s options, for all episodes or for each. Other keys are ignored."""
        if not options:
            return None, None
        count, n, last = len(self.number), self.scenario.given_states, self.model.horizon - 1
        state, stage = options.get("state"), options.get("stage", 0)
        if isinstance(state, list) and len(state) == count and any(each is None for each in state):
            # Those that are None stay as they are drawn.
            state = np.array([np.full(n, np.nan) if x is None else checks.vector("state", x, n) for x in state])
        elif state is not None:
            state = checks.numeric("state", state)
            state = state if state.shape == (count, n) else np.tile(checks.vector("state", state, n), (count, 1))
        if state is not None:
            self.require_bounded("The state", np.nan_to_num(state))
        stages = stage if np.shape(stage) == (count,) else [stage] * count
        return state, np.array([checks.whole("stage", t, 0, last) for t in stages])

    def start(self, which: Mask | None = None, state: Array | None = None, stage: Any = None) -> None:
        """Begin the next episode in these slots, or in all, from the `origin` if there is one."""
        which = self._all if which is None else which
        self._live.restart(which)
        if state is not None:
            placed = which & ~np.isnan(state[:, 0])
            problem, game = self.scenario.problem, self.scenario.game
            given = slice(state.shape[1])
            moves = state[placed] - self.batch.state[placed, given]
            self.batch.state[placed] += moves @ plant_embedding(problem, game)[:, given].T
            self.batch.state[placed, given] = state[placed]
        if stage is not None:
            self.batch.stage[which] = stage[which]
        if state is not None or stage is not None:
            observe(self._live.bound)
        if self.source:
            self.number[which] += len(self.number)
            self.source.start(self.batch, which, self.number)

    def step(self) -> int:
        """Apply the commands to the running episodes, and return how many ended."""
        if self._is_robot:
            self.drive()
        # The step itself refuses an action that is not finite, and names it.
        if self.source and np.isfinite(self.batch.action[self.batch.running]).all():
            given = self.source.disturbances(self.batch, self.adversary_observations)
            self.batch.given[:] = self.require_bounded("The disturbance", given)
        if self._pager and (model := self._pager.turn(self.model, self.batch)) is not self.model:
            self.model, self._live = model, _Live(self, model)
        ended: int = self._live.advance()
        if ended < 0:
            action, state = self.commands[-1 - ended], self.batch.state[-1 - ended]
            fault = "is so large that the cost overflows" if np.isfinite(action).all() else "must be finite"
            raise InputError(
                f"The action {fault}: got {action} at the state {state}. No step was taken; check the policy's output."
            )
        self.steps_taken += 1
        if ended and self._is_robot and self.has_regret:
            self.batch.scores[REGRET] += (
                self.training.surcharge * self.batch.ended * (self.model.horizon - self.batch.stage)
            )
        return ended

    def drive(self) -> None:
        """Work out the controls that a robot's commands cause."""
        batch = self.batch
        if len(batch.running) == 1 or batch.running.all():
            batch.action[:] = self.units.controls(batch.state, self.commands)
        else:
            batch.action[batch.running] = self.units.controls(batch.state[batch.running], self.commands[batch.running])

    def command(self, actions: Array) -> None:
        """The controller's turn, for an adversary that must see the controls before the step."""
        self.commands[:] = actions
        if self._is_robot:
            self.drive()

    def require_bounded(self, name: str, values: Array) -> Array:
        """Finite values that enter the step from outside, unless its results could overflow."""
        if (size := np.abs(values).max(initial=0)) >= self.model.largest:
            raise InputError(f"{name} {size:g} is so large that the cost overflows. Check its units.")
        return values

    def step_single(self, action: Any) -> bool:
        """Step a batch of one episode, and return whether it has ended."""
        live = self._live
        live.action[...] = checked_action(action, live.action.shape)
        return self.step() > 0

    def single_outcome(self) -> tuple[Array, float, dict[str, Any]]:
        """A single episode's latest observation, reward and info."""
        live = self._live
        reward, cost, transport, regret, _ = live.scores.tolist()
        info = {
            "stage": live.stage[0],
            "cost": cost,
            "transport_cost": transport,
            "disturbance": live.disturbance.copy(),
            "diverged": live.diverged[0],
        }
        if self.has_regret:
            info["regret"] = regret
        if live.control is not None:
            info["control"] = live.control.copy()
        return live.observation.copy(), reward, info

    def controls(self) -> Array:
        """The actions as the plant will get them: in its units, and within its limits."""
        controls = self.batch.action * self.training.action_unit + self.training.action_offset
        return (
            within_limits(self.scenario.problem, controls, self.batch.control) if self.model.sizes.limited else controls
        )

    def applied(self) -> Array:
        """The same for the step that has just been taken."""
        return self.batch.control.copy() if self.model.sizes.limited else self.controls()

    def adversary_observations(self) -> Array:
        """One for each episode, in the plant's units."""
        clocked = with_clock(self.scenario.problem, self.batch.state, self.batch.stage)
        return np.column_stack([clocked, self.controls(), self.drawn_samples()])

    def controller_observations(self) -> Array:
        """One for each episode, in the plant's units even in a training environment."""
        return with_clock(self.scenario.problem, self.batch.state[:, self.scenario.game.seen], self.batch.stage)

    def drawn_samples(self) -> Array:
        """The sample that each episode draws at its stage."""
        model = self.model
        stages = np.minimum(self.batch.stage, model.horizon - 1)
        return model.samples[drawn_samples(self.batch.key, stages, model.sample_sets, model.sample_count)]


class _Live:
    """The compiled entry points, and flat views of the first episode: looking them up would double a step's time."""

    def __init__(self, episodes: Episodes, model: StepModel) -> None:
        batch = episodes.batch
        self.bound = Reference(Bound(model, episodes.training, batch))
        self.advance = entry_point(advance_for(None), self.bound)
        self.restart = entry_point(restart, self.bound, batch.running)
        self.observations: Array = batch.scaled_observation if episodes.training.is_scaled else batch.observation
        self.observation = self.observations[0]
        self.action = episodes.actions[0]
        self.control = batch.control[0] if model.sizes.limited else None
        self.disturbance = batch.disturbance[0]
        self.scores = batch.scores[:, 0].data
        self.stage = batch.stage.data
        self.diverged = batch.diverged.data


class Pager:
    """The step's tables for a horizon whose stages are too many to list: only the pages that the episodes are on."""

    def __init__(self, scenario: Scenario, model: StepModel, count: int) -> None:
        self._scenario, self._size = scenario, max(PAGED_ROWS // count, 32)
        self._sizes, self._center = model.sizes, model.center
        self._pages = Pages(self._page)
        self._numbers: list[int] = []

    def turn(self, model: StepModel, batch: Batch) -> StepModel:
        """Point each episode to its row. Return the model, which is a new one if other pages are needed."""
        numbers, places = np.divmod(np.minimum(batch.stage, model.horizon - 1), self._size)
        needed = np.unique(numbers).tolist()
        if not set(needed) <= set(self._numbers):
            rows = len(needed) * self._size
            require_capacity("The pages of these episodes", rows, model.matrices[0].size, "Start them closer together.")
            matrices, charges = map(np.concatenate, zip(*self._pages.get(*needed), strict=True))
            self._numbers, model = needed, model._replace(matrices=matrices, charges=charges, charge_per_period=0.0)
        batch.paged_rows[:] = np.searchsorted(self._numbers, numbers) * self._size + places
        return model

    def _page(self, number: int) -> tuple[Array, Array]:
        scenario, sizes = self._scenario, self._sizes
        start, problem = number * self._size, scenario.problem
        stop = min(start + self._size, problem.horizon)
        window, game = scenario.best.window(start, stop), scenario.game.window(start, stop)
        mode = "paid" if sizes.given and sizes.transport else scenario.mode
        unread = [name for name, size in sizes._asdict().items() if not size]
        _, matrices = packed(problem, game, signals(problem, game, window, window.responses, mode), unread)
        ends = np.arange(window.horizon) + 1
        padding = ((0, self._size - window.horizon), (0, 0), (0, 0))
        return np.pad(matrices, padding), np.pad(game.forms_about(self._center, window.forms(ends), ends), padding)
