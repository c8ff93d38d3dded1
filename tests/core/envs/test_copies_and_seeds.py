"""Every environment and agent can be copied and pickled, and `np_random` decides the next reset."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents.exact import EXACT_AGENTS
from wdrl_gym.envs import AttackEnv, GameEnv


def gust(rng, stage):
    return rng.standard_normal(2)


def damp(seen):
    return -0.5 * seen[:, :2]


P = wdrl.load_problem("robust", horizon=3)
ENVS = {
    "single": lambda: gym.make("WDRLQ-v0", problem=P).unwrapped,
    "training": lambda: gym.make("WDRLQ-Train-v0", problem=P, adversary=wdrl.Randomized(plant=0.1)).unwrapped,
    "vector": lambda: gym.make_vec("WDRLQ-v0", 3, problem=P, adversary=wdrl.Sampler(gust)),
    "training vector": lambda: gym.make_vec("WDRLQ-Train-v0", 3, problem=P, adversary=agents.OptimalAdversary(P)),
    "attack on an agent": lambda: AttackEnv(agents.LQGAgent(P), P),
    "attack on a policy": lambda: AttackEnv(wdrl.lqg_policy(P), P),
    "attack on a function": lambda: AttackEnv(damp, P),
    "attacker's view": lambda: wdrl.TrainingView(P, leaving="restart").attack(damp).env(),
    "attacker's vector": lambda: wdrl.TrainingView(P, leaving="restart").attack(agents.LQGAgent(P)).vector_env(2),
}
CLONES = pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])


@CLONES
@pytest.mark.parametrize("name", ENVS)
def test_a_copy_goes_on_alike(name, clone):
    env = ENVS[name]()
    action = env.action_space.high / 50
    env.reset(seed=0)
    env.step(action)
    twin = clone(env)
    for act in (lambda e: e.step(action), lambda e: e.step(action), lambda e: e.reset(), lambda e: e.step(action)):
        np.testing.assert_equal(act(twin), act(env))


@CLONES
def test_the_game_the_adapter_and_the_agents_too(clone):
    game, adapter = GameEnv(P), agents.make_vec_env(P, 2)
    game.reset(seed=0)
    game.step([1, 0])
    adapter.reset()
    twins = clone(game), clone(adapter)
    for each in (game, twins[0]):
        each.step([0, 1])
    assert (game.rewards, game.state() in game.state_space) == (twins[0].rewards, True)
    np.testing.assert_equal(twins[1].step(np.ones((2, 2))), adapter.step(np.ones((2, 2))))
    trained = agents.train(P, "model", settings={"steps": 500})
    exact = [make(P) for make in EXACT_AGENTS.values()]
    attacker = wdrl.TrainingView(P).attack(damp).agent(damp)
    for agent in (*exact, trained, wdrl.TrainingView(P).agent(damp), agents.OptimalAdversary(P), attacker):
        seen = np.ones((2, 7 if agent is attacker or isinstance(agent, agents.OptimalAdversary) else 3))
        np.testing.assert_equal(agent.predict(seen), clone(agent).predict(seen))


@pytest.mark.parametrize("name", ["single", "training", "vector", "attack on an agent", "attacker's view"])
def test_setting_or_restoring_the_generator_decides_the_next_reset(name):
    env = ENVS[name]()
    env.reset(seed=0)
    env.reset()
    saved = env.np_random.bit_generator.state
    first, second = env.reset()[0], env.reset()[0]
    env.np_random.bit_generator.state = saved
    np.testing.assert_equal([env.reset()[0], env.reset()[0]], [first, second])
    starts = []
    for each, seed in ((env, 5), (env, 6), (ENVS[name](), 5)):
        each.reset()
        each.np_random = np.random.Generator(np.random.MT19937(seed))
        starts.append(each.reset()[0].tolist())
    assert starts[0] == starts[2] != starts[1]


def test_a_single_environments_generator_carries_over_to_another():
    env, other = ENVS["single"](), ENVS["single"]()
    env.reset(seed=0)
    env.reset()
    other.np_random = copy.deepcopy(env.np_random)
    np.testing.assert_equal(other.reset(), env.reset())


@pytest.mark.parametrize("make", [*ENVS.values(), GameEnv], ids=[*ENVS, "game"])
def test_the_problem_cannot_be_swapped_in_silence(make):
    with pytest.raises(wdrl.InputError, match="Make a new environment"):
        make().problem = P


def test_help_needs_no_extra():
    code = "import sys; sys.modules['pettingzoo'] = None; import wdrl_gym.envs as envs; help(envs)"
    assert "class GameEnv" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
