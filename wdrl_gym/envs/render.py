"""Frames for `render_mode="rgb_array"`."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..problem import Problem, rows_for
from ..robots import picture
from ..simulation import Episodes
from ..stage_tables import at_stages
from .base import NotRunningError

SPAN = 240  # stages in one frame
SHOWN = 8  # components in one panel


def metadata_for(problem: Problem) -> dict[str, Any]:
    """A robot's frames play in real time."""
    fps = round(1 / problem.stage_duration) if problem._robot and problem.stage_duration else 10
    return {"render_modes": ["rgb_array"], "render_fps": fps}


def recorder_for(episodes: Episodes, slot: int = 0) -> "Recorder":
    """What draws one slot's episode."""
    return (RobotRecorder if episodes.scenario.problem._robot else Recorder)(episodes, slot)


class Recorder:
    """Keeps the latest stages of one slot's episode, and draws them."""

    def __init__(self, episodes: Episodes, slot: int = 0) -> None:
        self._episodes, self._slot = episodes, slot
        self._history: deque[tuple[int, Array, Array]] = deque(maxlen=SPAN + 1)
        self._key = -1

    def record(self) -> None:
        """Note the current state, and the control that led to it."""
        batch, slot = self._episodes.batch, self._slot
        key, stage = int(batch.key[slot]), int(batch.stage[slot])
        if key != self._key or stage != self._history[-1][0] + 1:
            self._history.clear()
        self._key = key
        self._history.append((stage, batch.state[slot].copy(), self._episodes.applied()[slot]))

    def frame(self) -> NDArray[np.uint8]:
        """A 480 x 640 picture."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        if not self._history:
            raise NotRunningError("There is nothing to render yet. Call reset() first.")
        problem, loop_moments = self._episodes.scenario.problem, self._episodes.scenario.optimal_moments
        stages, states, controls = map(np.array, zip(*self._history, strict=True))
        figure = Figure(figsize=(6.4, 4.8), dpi=100)
        top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"left": 0.11, "right": 0.97, "top": 0.92})
        for ax, label, names, band, trace in (
            (top, "state", problem.state_names, loop_moments.state, states),
            (bottom, "control", problem.control_names, loop_moments.control, controls[1:]),
        ):
            times = loop_moments.stages[: len(band.mean)]
            for i, name in enumerate(names[:SHOWN]):
                mean, spread = band.mean[:, i], 2 * band.deviation[:, i]
                ax.fill_between(times, mean - spread, mean + spread, color=f"C{i}", alpha=0.15, linewidth=0)
                ax.plot(times, mean, color=f"C{i}", linestyle="--", linewidth=0.8)
                ax.plot(stages[: len(trace)], trace[:, i], ".-", color=f"C{i}", markersize=3, label=f" {name}")
            for text in ax.legend(loc="upper right", fontsize=7, ncols=2).get_texts():
                text.set_parse_math(False)
            ax.set_ylabel(label)
        for i in range(min(problem.n_controls, SHOWN)):
            for limit in filter(np.isfinite, (problem.control_min[i], problem.control_max[i])):
                bottom.axhline(limit, color=f"C{i}", linestyle=":", linewidth=1)
        if problem.state_reference.any():
            set_points = at_stages(rows_for(problem, "state_reference"), stages)
            for i in np.flatnonzero(problem.Q.diagonal()[:SHOWN]).tolist():
                top.plot(stages, set_points[:, i], color=f"C{i}", linestyle=":", linewidth=1)
        start = max(stages[-1] - SPAN, 0)
        bottom.set(xlim=(start, min(start + SPAN, problem.horizon)), xlabel="stage")
        top.set_title(f"Stage {stages[-1]} of {problem.horizon}. Dashed: optimal mean, with 2 sigma band", size=10)
        pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
        return np.frombuffer(pixels, np.uint8).reshape(height, width, 4)[..., :3].copy()


class RobotRecorder(Recorder):
    """Draws the robot as it stands."""

    def record(self) -> None:
        """The state is all that a picture needs."""

    def frame(self) -> NDArray[np.uint8]:
        return picture(self._episodes.scenario.problem._robot, self._episodes.batch.state[self._slot])
