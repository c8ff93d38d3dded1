"""A trained agent, and its file: an NPZ archive of plain arrays with one JSON record."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wdrl_gym import AffinePolicy, InputError, Problem
from wdrl_gym.arrays import Array
from wdrl_gym.envs import ScaledAgent
from wdrl_gym.io import PathLike, parsing, plain, read_document, version_for, write_document
from wdrl_gym.robots import problem_record, recorded_problem
from wdrl_gym.simulation import Scaling, carried_state, checked_observation, observation_size

from .network import Network, first_stack, next_stack, with_history
from .recipe import Recipe


@dataclass(frozen=True)
class CurvePoint:
    """A score during training, on episodes of the unchanged environment. The learner never sees it."""

    steps: int
    relative_regret: float
    diverged_fraction: float


@dataclass(frozen=True, eq=False)
class TrainedAgent:
    """What `train` returns and `load_agent` reads. It acts with NumPy alone.

    Attributes:
        steps, seconds: the environment steps and the processor time that training has taken.
        versions: of the packages that trained it.
    """

    problem: Problem
    learner: str
    recipe: Recipe
    seed: int
    steps: int
    seconds: float
    curve: tuple[CurvePoint, ...]
    versions: dict[str, str]
    scaling: Scaling
    _network: Network = field(repr=False)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation of the unchanged environment, or for each of a batch, and any history."""
        scaling = self.scaling
        if "history" not in self.recipe:
            return self._scaled.predict(observation)[0], None
        seen = scaling.observe(checked_observation(observation, len(scaling.observation)))
        stack = carried_state(
            state, first_stack(scaling, self.recipe), np.asarray(observation)[..., -1] == 1, episode_start
        )
        action = self._network.predict(with_history(seen, stack))
        return scaling.act(action), next_stack(stack, seen, action)

    @cached_property
    def _scaled(self) -> ScaledAgent:
        return ScaledAgent(self._network, self.scaling)

    @property
    def policy(self) -> AffinePolicy | None:
        """The gain in the plant's units, if the agent is affine in the game's controls and sees no phase."""
        if self._network.activations != ("identity",) or self.problem.period or self.problem._robot:
            return None
        layer = self.scaling.action[:, None] * self._network.layers[0]
        gain = layer[:, :-2] / self.scaling.observation[:-1]
        center = np.broadcast_to(self.scaling.observation_offset, self.scaling.observation.shape)[:-1]
        return AffinePolicy(gain, layer[:, -1] + self.scaling.action_offset - gain @ center)

    def save(self, path: PathLike) -> Path:
        """Write the agent to an .npz file."""
        return write_agent(self, agent_path(path), {})


def agent_path(path: PathLike) -> Path:
    """The path, if it suits an agent."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"An agent's file must end in .npz, got {path}.")
    return Path(path)


def write_agent(agent: TrainedAgent, path: Path, state: dict[str, Array]) -> Path:
    """Write the agent, with the learner's `state` if training is to go on."""
    record = plain(agent) | {"problem": plain(problem_record(agent.problem)), "activations": agent._network.activations}
    version = max(version_for(agent.problem), 2 if "history" in agent.recipe else 1)
    if version > 1:
        record["scaling"] = plain({key: value for key, value in vars(agent.scaling).items() if value is not None})
    arrays = {f"layer.{i}": layer for i, layer in enumerate(agent._network.layers)}
    arrays |= {f"state.{key}": value for key, value in state.items()}
    return write_document(path, "agent", {"record": json.dumps(record, allow_nan=False), **arrays}, version)


def read_agent(path: Path) -> tuple[TrainedAgent, dict[str, Array]]:
    """The agent in a file, and the learner's state if it is a checkpoint."""
    content = read_document(path, "agent")
    with parsing(path, "agent file"):
        record = json.loads(content["record"])
        activations = tuple(record.pop("activations"))
        network = Network(tuple(content[f"layer.{i}"] for i in range(len(activations))), activations)
        scaling: dict[str, Any] = {key: np.array(value) for key, value in record["scaling"].items()}
        scaling["reward"] = float(scaling["reward"])
        record["scaling"] = Scaling(**scaling)
        record["curve"] = curve_from(record["curve"])
        agent = TrainedAgent(**record | {"problem": recorded_problem(record["problem"])}, _network=network)
        agent.predict(np.ones(observation_size(agent.problem)))
    return agent, {key.removeprefix("state."): value for key, value in content.items() if key.startswith("state.")}


def curve_from(points: list[dict[str, Any]]) -> tuple[CurvePoint, ...]:
    """A curve from its JSON."""
    return tuple(CurvePoint(p["steps"], float(p["relative_regret"]), p["diverged_fraction"]) for p in points)
