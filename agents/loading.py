"""Agents from their names, their files or the user's own modules."""

import importlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from wdrl_gym import InputError, Problem, load_controller, load_problem
from wdrl_gym.errors import unknown
from wdrl_gym.io import PathLike, ProblemLike
from wdrl_gym.problem import checks
from wdrl_gym.simulation import require_same_shape

from .exact import EXACT_AGENTS, AffineAgent, HybridAgent
from .learners.trained import TrainedAgent, read_agent


def load_agent(path: PathLike, problem: ProblemLike | None = None) -> TrainedAgent | AffineAgent:
    """A trained agent (.npz) or an exported controller (.json, .mat). Nothing is unpickled.

    With a `problem`, an agent that was made for another shape or horizon is refused.
    """
    if Path(path).suffix.lower() != ".npz":
        controller = load_controller(path)
        return AffineAgent(controller.problem if problem is None else problem, controller.policy)
    agent = read_agent(Path(path))[0]
    if problem is not None:
        require_same_shape(agent.problem, load_problem(problem))
    return agent


def agent_named(name: str, problem: Problem) -> Any:
    """An exact agent's name, "hybrid:Q", a file, or "module:object"."""
    if name in EXACT_AGENTS:
        return EXACT_AGENTS[name](problem)
    if match := re.fullmatch(r"hybrid:(.*)", name):
        return HybridAgent(problem, checks.whole("Q of hybrid:Q", int(match[1]) if match[1].isdigit() else match[1], 0))
    if (Path(name) / "agent.npz").is_file():
        return load_agent(Path(name) / "agent.npz", problem)
    if Path(name).suffix.lower() in (".npz", ".json", ".mat"):
        return load_agent(name, problem)
    if match := re.fullmatch(r"(\w[\w.]*):(\w+)", name):
        return _imported(match[1].removesuffix(".py"), match[2], problem)
    raise InputError(f"{unknown('agent', name, EXACT_AGENTS)} Or give hybrid:Q, a saved file or module:object.")


def _imported(module: str, name: str, problem: Problem) -> Any:
    """The user's object. A class is created, with the problem if it takes an argument."""
    folder = str(Path.cwd())  # An installed command does not look there by itself.
    sys.path.insert(0, folder)
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"Cannot load {module}:{name}: {error}. Run from the folder that holds it.") from error
    finally:
        sys.path.remove(folder)
    if not isinstance(found, type):
        return found
    return found(problem) if inspect.signature(found).parameters else found()
