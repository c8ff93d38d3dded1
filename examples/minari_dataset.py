"""An offline RL data set with exact regrets:  python examples/minari_dataset.py [EPISODES]

It needs minari[hdf5]. Minari keeps the data set in ~/.minari, or in the folder MINARI_DATASETS_PATH.
"""

import sys

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from wdrl_agents import LQGAgent, evaluate
from wdrl_gym import solve

ID = "wdrl_gym:WDRLQ-Robust-v0"


def recorded_episode(env, agent, seed):
    observation, info = env.reset(seed=seed)
    observations, regrets, steps, state, ended = [observation], [info["regret"]], [], None, False
    while not ended:
        action, state = agent.predict(observation, state)
        action = action.astype(np.float32)  # as the action space has it
        observation, reward, ended, truncated, info = env.step(action)
        observations.append(observation)
        regrets.append(info["regret"])
        steps.append((action, reward, ended, truncated))
    actions, rewards, terminations, truncations = map(np.array, zip(*steps, strict=True))
    # As with the observations, the first info is that of the reset: infos["regret"][t + 1] belongs to actions[t].
    return EpisodeBuffer(
        seed=seed,
        observations=np.array(observations),
        actions=actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
        infos={"regret": np.array(regrets)},
    )


def write_dataset(agent, name, episodes):
    """`agent` is anything with stable-baselines3's `predict`, in the units of the original environment."""
    env = gym.make(ID)
    optimal_return = -solve(env.unwrapped.problem).cost
    result = evaluate(agent, ID, episodes=10_000)
    dataset = minari.create_dataset_from_buffers(
        name,
        [recorded_episode(env, agent, seed) for seed in range(episodes)],
        env=env,
        eval_env=env,
        algorithm_name=type(agent).__name__,
        description="infos['regret'] is each action's cost above the optimal one.",
    )
    # The optimum minus the regret has the mean of the return, and far less noise.
    true_return = {
        "optimal_return": optimal_return,
        "behaviour_return": optimal_return - result.regret,
        "behaviour_return_interval": [optimal_return - regret for regret in result.regret_interval[::-1]],
    }
    dataset.storage.update_metadata(true_return)
    return dataset


if __name__ == "__main__":
    dataset = write_dataset(LQGAgent(ID), "wdrlq/robust-lqg-v0", int(sys.argv[1]) if sys.argv[1:] else 100)
    print(
        f"{dataset.total_steps:,} steps of a policy whose return is {dataset.storage.metadata['behaviour_return']:.3f}"
    )
