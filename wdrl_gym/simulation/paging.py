"""The step's tables for a horizon whose stages are too many to list: only the pages that episodes are on."""

import numpy as np

from ..arrays import Array
from ..solver import require_capacity
from .kernels.records import Batch, StepModel
from .scenario import Scenario
from .step_matrices import packed, signals

ROWS = 1024  # shared among the episodes of a batch


class Pager:
    """Belongs to one batch of episodes."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self._scenario, self._size = scenario, max(ROWS // count, 32)
        self._pages: dict[int, tuple[Array, Array]] = {}

    def turn(self, model: StepModel, batch: Batch) -> StepModel:
        """Point each episode to its row. Return the model, which is a new one if other pages are needed."""
        numbers, places = np.divmod(np.minimum(batch.stage, model.horizon - 1), self._size)
        needed = np.unique(numbers)
        if not set(needed.tolist()) <= set(self._pages):
            rows = len(needed) * self._size
            require_capacity("The pages of these episodes", rows, model.matrices[0].size, "Start them closer together.")
            self._pages = {i: self._pages.get(i) or self._page(i, model) for i in needed.tolist()}
            matrices, charges = map(np.concatenate, zip(*self._pages.values(), strict=True))
            model = model._replace(matrices=matrices, charges=charges, charge_per_period=0.0)
        batch.paged_rows[:] = np.searchsorted(list(self._pages), numbers) * self._size + places
        return model

    def _page(self, number: int, model: StepModel) -> tuple[Array, Array]:
        scenario, sizes = self._scenario, model.sizes
        start, problem = number * self._size, scenario.problem
        stop = min(start + self._size, problem.horizon)
        window, system = scenario.best.window(start, stop), scenario.system.window(start, stop)
        source = "paid" if sizes.given and sizes.transport else scenario.source
        unread = [name for name, size in sizes._asdict().items() if not size]
        _, matrices = packed(problem, system, signals(problem, system, window, window.responses, source), unread)
        ends = np.arange(window.horizon) + 1
        padding = ((0, self._size - window.horizon), (0, 0), (0, 0))
        return np.pad(matrices, padding), np.pad(system.forms_about(model.center, window.forms(ends), ends), padding)
