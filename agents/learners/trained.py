"""A trained agent, and its file: an NPZ archive of plain arrays with one JSON record."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wdrl_gym import AffinePolicy, InputError, Problem
from wdrl_gym.arrays import Array
from wdrl_gym.envs import ScaledAgent, Scaling
from wdrl_gym.io import PathLike, parsing, plain, read_document, write_document
from wdrl_gym.problem import from_dict

from .network import Network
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
    ) -> tuple[Array, None]:
        """The action for one observation of the unchanged environment, or for each of a batch."""
        return self._scaled.predict(observation)[0], None

    @cached_property
    def _scaled(self) -> ScaledAgent:
        return ScaledAgent(self._network, self.scaling)

    @property
    def policy(self) -> AffinePolicy | None:
        """The gain in the plant's units, if the agent is affine."""
        if self._network.activations != ("identity",):
            return None
        layer = self.scaling.action[:, None] * self._network.layers[0]
        return AffinePolicy(layer[:, :-2] / self.scaling.observation[:-1], layer[:, -1])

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
    record = plain(agent) | {"problem": plain(agent.problem.to_dict()), "activations": agent._network.activations}
    arrays = {f"layer.{i}": layer for i, layer in enumerate(agent._network.layers)}
    arrays |= {f"state.{key}": value for key, value in state.items()}
    return write_document(path, "agent", {"record": json.dumps(record, allow_nan=False), **arrays})


def read_agent(path: Path) -> tuple[TrainedAgent, dict[str, Array]]:
    """The agent in a file, and the learner's state if it is a checkpoint."""
    content = read_document(path, "agent")
    with parsing(path, "agent file"):
        record = json.loads(content["record"])
        activations = tuple(record.pop("activations"))
        network = Network(tuple(content[f"layer.{i}"] for i in range(len(activations))), activations)
        scaling = record["scaling"]
        record["scaling"] = Scaling(np.array(scaling["observation"]), np.array(scaling["action"]), scaling["reward"])
        record["curve"] = curve_from(record["curve"])
        agent = TrainedAgent(**record | {"problem": from_dict(record["problem"])}, _network=network)
        agent.predict(np.zeros(agent.problem.n_states + 1))
    return agent, {key.removeprefix("state."): value for key, value in content.items() if key.startswith("state.")}


def curve_from(points: list[dict[str, Any]]) -> tuple[CurvePoint, ...]:
    """A curve from its JSON."""
    return tuple(CurvePoint(p["steps"], float(p["relative_regret"]), p["diverged_fraction"]) for p in points)
