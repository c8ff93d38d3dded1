"""What the training loop asks of a learner."""

from typing import Protocol

from wdrl_gym.arrays import Array
from wdrl_gym.envs import Scaling

from .network import Network


class Learner(Protocol):
    """Each segment of learning starts afresh from its own seed, so a resumed run repeats an unbroken one."""

    steps: int
    scaling: Scaling

    def learn(self, until: int, seed: int) -> None: ...
    def network(self) -> Network: ...
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: dict[str, Array], steps: int) -> None: ...
