"""What the compiled step reads and writes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from .draws import Keys

Mask = NDArray[np.bool_]

REWARD, COST, TRANSPORT, REGRET, ADVERSARY_REGRET = range(5)  # the rows of a batch's scores


class Sizes(NamedTuple):
    """The parts of the step's input, output and observation.

    The input is (1, state, control, sample, given, noise). The output is the next state, the disturbance, and then
    a vector for each field from `state_cost` to `next_state_cost`, whose squared length is that quantity.
    """

    state: int
    control: int
    sample: int
    given: int
    noise: int
    state_cost: int
    control_cost: int
    transport: int
    regret: int
    unavoidable_regret: int
    adversary_regret: int
    next_state_cost: int
    first_seen: int  # the observation is `seen` entries of the state from this one, the phase, and the time
    seen: int
    phase: int
    limited: int  # the controls, if any has a limit; otherwise 0
    is_centered: int  # whether the bounds, and a training environment's units, have centres other than zero


class StepModel(NamedTuple):
    """A problem and its adversary as the step takes them. L counts the rows of a table over the stages."""

    sizes: Sizes
    matrices: Array  # (L, inputs, outputs), with the outputs padded to a multiple of LANES
    charges: Array  # what an episode pays if it ends after that stage: L forms in (x - center, 1)
    charge_per_period: float  # added for each period by which that is before the table's first row
    samples: Array  # (sample_sets * sample_count, k)
    sample_sets: int  # 1, or one for each phase or stage
    sample_count: int
    initial: Array  # (n + 1, n): a root of the first state's covariance, above its mean
    center: Array  # (n,)
    reach: Array  # (n,): the state has left when |x - center| passes it
    limits: Array  # (4, m): the lowest control, the highest, its largest change, and the one before the first stage
    largest: float  # no input below this size can overflow
    price: float
    horizon: int
    period: int
    charges_early: bool  # whether an episode that ends before the horizon pays its charge


class TrainingModel(NamedTuple):
    """How a training environment changes the step. `TrainingView` explains the fields."""

    is_scaled: bool
    observation_unit: Array
    action_unit: Array
    observation_offset: Array
    action_offset: Array
    reward_unit: float
    shaping: float
    surcharge: float
    saturation: float  # what the cost of a step that restarts levels off at; inf leaves it whole
    restarts: Array  # (., n): the states to draw from on leaving the state bounds; with none, the episode ends


class Batch(NamedTuple):
    """Episodes, each with its own clock."""

    state: Array  # (E, n)
    stage: NDArray[np.int64]
    key: Keys
    running: Mask
    action: Array  # (E, m)
    control: Array  # (E, sizes.limited): what the limits left of the action
    given: Array  # (E, sizes.given): disturbances from outside
    paged_rows: NDArray[np.int64]  # (E,): the row of each episode's stage, if the tables are paged; otherwise (0,)
    observation: Array  # in the plant's units; a training environment fills `scaled_observation` instead
    scaled_observation: NDArray[np.float32]
    disturbance: Array  # (E, k)
    scores: Array  # (5, E)
    ended: Mask
    diverged: Mask  # whether the state left its bounds in the latest step
    rows: NDArray[np.uintp]  # (block,): room to work, for the row of each episode's stage
    drawn: NDArray[np.uintp]  # (block,)
    inputs: Array  # (block, inputs)
    outputs: Array  # (block, outputs)


class Bound(NamedTuple):
    """All that the step works on. The kernels take a `Reference` to one of these."""

    model: StepModel
    training: TrainingModel
    batch: Batch
