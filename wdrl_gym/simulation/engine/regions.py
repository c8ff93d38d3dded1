"""The bounds within which the optimal loop stays, for spaces, scales and restarts."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problem import Problem
from .kernels.draws import draw_states, seeded_keys
from .kernels.records import StepModel

SIGMAS = 6


class Region(NamedTuple):
    """Each component lies within `reach` of its `center`."""

    center: Array
    reach: Array

    @property
    def low(self) -> Array:
        return self.center - self.reach

    @property
    def high(self) -> Array:
        return self.center + self.reach


def rounded_region(low: Array, high: Array, weights: Array, is_centered: bool) -> Region:
    """Bounds about zero, or about the middle, with two digits. A component that never moves gets the largest reach.

    Times their `weights`, the components are in comparable units.
    """
    center = (low + high) / 2 if is_centered else np.zeros_like(low)
    reach = np.maximum(high - center, center - low)
    moves = reach * weights > 1e-12 * ((reach + np.abs(center)) * weights).max()
    reach = np.where(moves, reach, reach[moves].max(initial=0) or 1.0)
    unit = 10 ** (np.floor(np.log10(reach)) - 1)
    return Region(np.round(center / unit) * unit, np.ceil(reach / unit) * unit)


def range_within_limits(problem: Problem, region: Region) -> tuple[Array, Array]:
    """The controls' limits. Where there is none, the region's side, moved if need be to leave room."""
    low = np.where(
        np.isfinite(problem.control_min),
        problem.control_min,
        np.minimum(region.low, problem.control_max - region.reach),
    )
    high = np.where(
        np.isfinite(problem.control_max),
        problem.control_max,
        np.maximum(region.high, problem.control_min + region.reach),
    )
    return low, high


def restart_states(model: StepModel, n_states: int, count: int) -> Array:
    """First states, spread evenly between their mean and the state bounds. They are the same at every call.

    Each keeps its direction from the mean, so a state that starts at rest still does. Sensor noise keeps its size.
    """
    if not count:
        return np.empty((0, model.sizes.state))
    plant_law = np.zeros_like(model.initial)
    plant_law[:n_states] = model.initial[:n_states]
    directions, means = np.empty((2, count, model.sizes.state))
    draw_states(seeded_keys(0, 0, count), plant_law, directions)
    draw_states(seeded_keys(0, 0, count), model.initial - plant_law, means)
    room = model.reach - np.sign(directions) * (means - model.center)
    used = (np.abs(directions) / room).max(axis=1)
    stretch = np.divide(np.arange(count) / count, used, out=np.zeros(count), where=used > 0)
    states: Array = means + stretch[:, None] * directions
    return states
