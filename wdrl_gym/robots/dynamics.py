"""Between a robot's torques and its accelerations.

MuJoCo's Euler step is v += dt a, then q += dt v. With a motor at every joint and no contacts, the acceleration a is an
invertible affine function of the torques. A state is x = (q - goal, v).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import require_extra

# MuJoCo's step writes a log file if a number passes 1e10. Below these, none can.
LARGEST_STATE, LARGEST_ACCELERATION = 300.0, 1e6


def mujoco_module() -> Any:
    """MuJoCo, or the error that says how to install it."""
    require_extra("mujoco", "robots")
    import mujoco

    return mujoco


@dataclass(frozen=True)
class Robot:
    """`mjcf` is a whole model: bodies, joints and motors. `file` also has their shapes, for pictures."""

    mjcf: str = field(repr=False)
    goal: tuple[float, ...]
    file: str | None = field(default=None, compare=False)

    @cached_property
    def model(self) -> Any:
        return mujoco_module().MjModel.from_xml_string(self.mjcf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Robot, (self.mjcf, self.goal, self.file)


class Dynamics:
    """Computes with a workspace of its own. States and torques have a row for each copy.

    Attributes:
        holding, inertia: at rest at the goal, the torques are holding + inertia @ accelerations.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot, self._model, self._mujoco = robot, robot.model, mujoco_module()
        self._data = data = self._mujoco.MjData(self._model)
        self._qpos, self._qvel, self._ctrl = data.qpos, data.qvel, data.ctrl
        self._goal, self._joints, self._timestep = np.array(robot.goal), len(robot.goal), self._model.opt.timestep
        self.holding, self.inertia = self._affine_form(np.zeros(2 * self._joints))
        self._largest_torque = LARGEST_ACCELERATION * np.linalg.eigvalsh(self.inertia)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics, (self._robot,)

    def accelerations(self, states: Array, torques: Array) -> Array:
        """What these torques cause over one step. Torques that are not finite are passed on as they are."""
        if len(states) == 1 and self._is_tame(states[0].tolist(), torques[0].tolist()):
            return self._one_step(states[0], torques[0])[None]
        is_tame = (np.abs(states) < LARGEST_STATE).all(axis=1) & (np.abs(torques) < self._largest_torque).all(axis=1)
        if is_tame.all():
            return self._steps(states, torques)
        accelerations = np.array(torques, float)
        accelerations[is_tame] = self._steps(states[is_tame], torques[is_tame])
        for i in np.flatnonzero(~is_tame & np.isfinite(torques).all(axis=1)):
            holding, inertia = self._affine_form(states[i])
            accelerations[i] = np.linalg.solve(inertia, torques[i] - holding)
        return accelerations

    def torques(self, states: Array, accelerations: Array) -> Array:
        """The inverse dynamics."""
        data, n = self._data, self._joints
        torques, qacc, forces = np.empty_like(accelerations, dtype=float), data.qacc, data.qfrc_inverse
        for i, (q, v, a) in enumerate(zip(states[:, :n] + self._goal, states[:, n:], accelerations, strict=True)):
            self._qpos[:], self._qvel[:], qacc[:] = q, v, a
            self._mujoco.mj_inverse(self._model, data)
            torques[i] = forces
        return torques

    def _affine_form(self, state: Array) -> tuple[Array, Array]:
        """The torques for no acceleration, and their slope. The probes are large enough to show beside the first."""
        size = 1 + np.abs(state[self._joints :]).max() ** 2
        probes = size * np.eye(self._joints + 1, self._joints, -1)
        torques = self.torques(np.tile(state, (len(probes), 1)), probes)
        return torques[0], (torques[1:] - torques[0]).T / size

    def _is_tame(self, state: list[float], torque: list[float]) -> bool:
        """On plain numbers, which for one copy is several times quicker than NumPy."""
        return bool(sum(map(abs, state)) < LARGEST_STATE and sum(map(abs, torque)) < self._largest_torque)

    def _one_step(self, state: Array, torque: Array) -> Array:
        speeds = state[self._joints :]
        np.add(state[: self._joints], self._goal, out=self._qpos)
        self._qvel[:], self._ctrl[:] = speeds, torque
        self._mujoco.mj_step(self._model, self._data)
        # The damping is implicit, so the acceleration is not MuJoCo's qacc, but the change of speed.
        accelerations: Array = (self._qvel - speeds) / self._timestep
        return accelerations

    def _steps(self, states: Array, torques: Array) -> Array:
        from mujoco import rollout

        count, n = len(states), self._joints
        before, after = np.zeros((count, 1 + 2 * n)), np.empty((count, 1, 1 + 2 * n))  # the time, q and v
        before[:, 1:] = states
        before[:, 1 : 1 + n] += self._goal
        if count:
            controls = np.ascontiguousarray(torques[:, None], float)
            rollout.rollout(
                [self._model] * count, [self._data], before, controls, skip_checks=True, nstep=1, state=after
            )
        accelerations: Array = (after[:, 0, 1 + n :] - states[:, n:]) / self._timestep
        return accelerations
