"""How a perceptron actor starts, and how fast each part of a policy learns."""

from collections.abc import Callable, Sequence
from typing import Any

import torch


def start_linear(layers: Sequence[torch.nn.Linear]) -> None:
    """Pair each hidden unit with its negative, so that the perceptron starts as a linear function, close to zero.

    This is the "looks linear" start of Balduzzi et al. From the usual one, the kinks of the ReLUs take longer to
    smooth out than a run lasts.
    """
    for i, layer in enumerate(layers):
        weight, is_first, is_last = layer.weight.data, i == 0, i == len(layers) - 1
        torch.nn.init.orthogonal_(weight, gain=0.01 if is_last else 1.0)
        layer.bias.data.zero_()
        rows, columns = weight.shape[0] // 2, weight.shape[1] // 2
        if not is_first:
            weight[:, columns : 2 * columns] = -weight[:, :columns]
        if not is_last:
            weight[rows : 2 * rows] = -weight[:rows]


def regroup(policy: Any, names: Sequence[str]) -> torch.optim.Optimizer:
    """Give PPO an optimiser whose first group is the actor, with one more for the parameters of each name."""
    parameters = dict(policy.named_parameters())
    groups = [[parameters.pop(key) for key in list(parameters) if name in key] for name in names]
    optimizer = torch.optim.Adam(
        [{"params": each} for each in (list(parameters.values()), *groups)], **policy.optimizer_kwargs
    )
    policy.optimizer = optimizer
    return optimizer


def set_rate(optimizer: torch.optim.Optimizer, group: int, rate: Callable[[], float]) -> None:
    """Set one group's rate before each step: stable-baselines3 gives all groups the same before it trains."""
    optimizer.register_step_pre_hook(lambda *_: optimizer.param_groups[group].update(lr=rate()))
