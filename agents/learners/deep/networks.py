"""How an actor starts, how fast each part of a policy learns, and the quadratic critic.

The values of this game are quadratic, and a ReLU critic resolves them too coarsely near the optimum. So the critic is
one layer of squares, which can represent any quadratic of its inputs. The actors stay ordinary perceptrons.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy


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


class _Square(torch.nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * x


class _QuadraticActionValue:
    critic_kwargs: dict[str, Any]

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        self.critic_kwargs.update(activation_fn=_Square, net_arch=self.critic_kwargs["net_arch"][:1])
        critic: ContinuousCritic = super().make_critic(features_extractor)  # type: ignore[misc]
        return critic


class _QuadraticSAC(_QuadraticActionValue, SACPolicy):
    pass


class _QuadraticTD3(_QuadraticActionValue, TD3Policy):
    pass


class _QuadraticPPO(ActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        first = torch.nn.Linear(self.features_dim, self.mlp_extractor.latent_dim_vf)
        self.mlp_extractor.value_net = torch.nn.Sequential(first, _Square())


QUADRATIC = {"ppo": _QuadraticPPO, "sac": _QuadraticSAC, "td3": _QuadraticTD3}
