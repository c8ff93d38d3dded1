"""Train an attacker against the LQG controller, and compare it with the exact worst case.

Run it with the `rl` extra installed:  python examples/attack_lqg.py [steps] [seed]
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from wdrl_agents import LQGAgent, evaluate
from wdrl_gym import load_problem, solve, worst_case_cost
from wdrl_gym.envs import AttackEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
problem = load_problem("two-state", penalty=0.5)
victim = LQGAgent(problem)


def disturbance(observation, move):
    """The observation ends with the sample. Learning the move from it is easier than learning w itself."""
    return observation[..., -2:] + move


class Moves(gym.Wrapper):
    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, move):
        self.seen, *rest = self.env.step(disturbance(self.seen, move))
        return self.seen, *rest


torch.set_num_threads(1)
envs = DummyVecEnv([lambda: Moves(AttackEnv(victim, problem))] * 16)
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=160,
    batch_size=256,
    gamma=0.9,
    gae_lambda=0.7,
    learning_rate=lambda remaining: 1e-3 * remaining,
    policy_kwargs={"log_std_init": -1.5, "activation_fn": torch.nn.ReLU},
    seed=seed,
).learn(steps)


# Both functions take only batches, which `evaluate` plays much faster than single observations.
def attacker(observations):
    return disturbance(observations[:, :], model.predict(observations, deterministic=True)[0])


# Hidden in a function, LQG is scored as a neural policy would be: its worst case gets only a lower bound.
def opaque(observations):
    return victim.predict(observations[:, :])[0]


optimum = solve(problem).cost
score = evaluate(opaque, problem, episodes=20_000, attacker=attacker)
for label, cost in (
    ("exact worst case", worst_case_cost(problem, victim.policy)),
    ("the environment's adversary", evaluate(opaque, problem, episodes=20_000).worst_case_cost),
    ("the learnt attacker", score.attacked_cost),
    ("the lower bound that evaluate reports", score.worst_case_cost),
):
    print(f"{label}: {cost:.4f}, {cost / optimum - 1:+.2%} from J*")
