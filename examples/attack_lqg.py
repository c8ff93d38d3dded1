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

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
problem = load_problem("two-state", penalty=0.5)
victim = LQGAgent(problem)


def without_time(observation):
    return observation * [1, 1, 0, 1, 1, 1, 1]


def make_env():
    """Most can be gained in the first stages, so episodes are cut short, and the attacker is not told the time."""
    env = AttackEnv(victim, problem)
    return gym.wrappers.TimeLimit(gym.wrappers.TransformObservation(env, without_time, env.observation_space), 20)


torch.set_num_threads(1)
model = PPO(
    "MlpPolicy",
    DummyVecEnv([make_env] * 16),
    n_steps=100,
    batch_size=200,
    gamma=0.98,
    gae_lambda=0.7,
    ent_coef=0.15,  # Noise costs the attacker, so without this it stops exploring too early.
    learning_rate=lambda left: 3e-3 * max(left, 0),  # The last rollout may pass the end.
    policy_kwargs={"log_std_init": -1.2, "activation_fn": torch.nn.ReLU, "net_arch": {"pi": [], "vf": [64, 64]}},
    seed=seed,
).learn(steps)


# Both functions take only batches, which `evaluate` plays much faster than single observations.
def attacker(observations):
    return model.predict(without_time(observations[:, :]), deterministic=True)[0]


# Hidden in a function, LQG is scored as a neural policy would be: its worst case gets only a lower bound.
def opaque(observations):
    return victim.predict(observations[:, :])[0]


optimum = solve(problem).cost
score = evaluate(opaque, problem, episodes=20_000, attacker=attacker)
for label, cost in (
    ("exact worst case", worst_case_cost(problem, victim.policy)),
    ("the environment's adversary", optimum + score.regret),
    ("the learnt attacker", score.attacked_cost),
    ("the lower bound that evaluate reports", score.worst_case_cost),
):
    print(f"{label}: {cost:.4f}, {cost / optimum - 1:+.2%} from J*")
