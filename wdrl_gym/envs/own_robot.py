"""What the ids for the user's own robot make. They take `model`, `timestep` and `goal` in place of a problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..loading import load_problem
from ..registration import ROBOT_ID
from .single import WDRLQEnv
from .training import TrainingEnv, TrainingVectorEnv
from .vector import WDRLQVectorEnv


def _made(make: Callable[..., Any], model: Any = None, timestep: Any = None, goal: Any = None, **arguments: Any) -> Any:
    return make(problem=load_problem(ROBOT_ID, model=model, timestep=timestep, goal=goal), **arguments)


env, envs = partial(_made, WDRLQEnv), partial(_made, WDRLQVectorEnv)
training_env, training_envs = partial(_made, TrainingEnv), partial(_made, TrainingVectorEnv)
