"""Policies whose critic is one layer of squares: any quadratic of its inputs, learnt as usual.

The values of this game are quadratic, and a ReLU critic resolves them too coarsely near the optimum. The actors
stay ordinary perceptrons.
"""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy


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
