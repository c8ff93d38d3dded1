"""Pictures of a robot, through MuJoCo."""

import ctypes.util
import importlib
import os
import sys
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..errors import InputError, MissingExtraError
from .dynamics import Robot, mujoco_module
from .model_files import compiled_model

SIZE = 256  # pixels, in both directions
NO_OPENGL = (
    "MuJoCo found no OpenGL library to draw with ({error}). On Linux without a screen, install OSMesa "
    "(apt-get install libosmesa6), or set MUJOCO_GL=egl to use a graphics card."
)


def picture(robot: Robot, state: Array) -> NDArray[np.uint8]:
    """From the model's first camera, if that is fixed. All the environments of a model share one OpenGL context."""
    if robot.file is None:
        raise InputError("A stored agent's robot has no shapes to draw. Make the environment from its id or file.")
    return _stage(robot.file, os.getpid()).picture(state[: len(robot.goal)] + robot.goal)


class _Stage:
    def __init__(self, file: str, process: int) -> None:
        """A context does not survive a fork, so each `process` has its own."""
        self._mujoco = mujoco = mujoco_module()
        model, lacks_meshes = compiled_model(Path(file))
        self._model, self._options = model, mujoco.MjvOption()
        self._options.flags[mujoco.mjtVisFlag.mjVIS_INERTIA] = lacks_meshes
        model.vis.global_.offwidth = model.vis.global_.offheight = SIZE
        try:
            self._opengl = _context_class()(SIZE, SIZE)
            self._opengl.make_current()
            self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        except (AttributeError, ImportError, OSError, RuntimeError, mujoco.FatalError) as error:
            raise MissingExtraError(NO_OPENGL.format(error=error)) from None
        weakref.finalize(self, _release, self._opengl, self._context)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._data, self._scene, self._camera = mujoco.MjData(model), mujoco.MjvScene(model, 2000), mujoco.MjvCamera()
        mujoco.mjv_defaultFreeCamera(model, self._camera)
        if model.ncam and not model.cam_bodyid[0]:
            self._camera.type, self._camera.fixedcamid = mujoco.mjtCamera.mjCAMERA_FIXED, 0
        for slow in (mujoco.mjtRndFlag.mjRND_SHADOW, mujoco.mjtRndFlag.mjRND_REFLECTION):
            self._scene.flags[slow] = False

    def picture(self, positions: Array) -> NDArray[np.uint8]:
        mujoco, model, data = self._mujoco, self._model, self._data
        data.qpos[:] = positions
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_camlight):
            stage(model, data)
        everything, view = mujoco.mjtCatBit.mjCAT_ALL, mujoco.MjrRect(0, 0, SIZE, SIZE)
        mujoco.mjv_updateScene(model, data, self._options, None, self._camera, everything, self._scene)
        pixels = np.empty((SIZE, SIZE, 3), np.uint8)
        self._opengl.make_current()
        mujoco.mjr_render(view, self._scene, self._context)
        mujoco.mjr_readPixels(pixels, None, view, self._context)
        return pixels[::-1].copy()


def _release(opengl: Any, context: Any) -> None:
    opengl.make_current()  # Otherwise another model's buffers would be freed.
    context.free()
    opengl.free()


_stage = lru_cache(maxsize=4)(_Stage)


def _context_class() -> Any:
    """MuJoCo's own choice needs a screen on Linux, unless MUJOCO_GL says otherwise."""
    if sys.platform != "linux" or any(map(os.environ.get, ("MUJOCO_GL", "DISPLAY", "WAYLAND_DISPLAY"))):
        return mujoco_module().GLContext
    backend = os.environ.get("PYOPENGL_PLATFORM") or ("osmesa" if ctypes.util.find_library("OSMesa") else "egl")
    return importlib.import_module(f"mujoco.{backend}").GLContext
