import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, seed_test
from support import close, play, random_problem

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAdversary, OptimalAgent, evaluate
from wdrl_gym.envs import AttackEnv, GameEnv


def test_pettingzoos_and_gymnasiums_checks(p):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They advise equal, bounded spaces and numbered agents.
        api_test(GameEnv(), num_cycles=200)
        seed_test(GameEnv)
        check_env(AttackEnv(LQGAgent(p)), skip_render_check=True)


def totals(env, players, seed):
    """Each side's summed reward and regret."""
    env.reset(seed=seed)
    sums = {name: np.zeros(2) for name in players}
    for name in env.agent_iter():
        observation, reward, ended, _, info = env.last()
        sums[name] += reward, info["regret"]
        env.step(None if ended else players[name](observation))
    return np.concatenate(list(sums.values()))


@pytest.mark.parametrize(("slip", "stray"), [(0, 0), (0.5, 0), (0, 0.3), (0.5, 0.3)])
def test_cost_is_the_optimum_plus_one_regret_less_the_other(p, slip, stray):
    p = p.replace(penalty=1, horizon=4, initial_mean=[0.3, 0], initial_cov=0.01)
    controller, adversary, env = OptimalAgent(p), OptimalAdversary(p), GameEnv(p)
    players = {
        "controller": lambda o: controller.predict(o)[0] + slip,
        "adversary": lambda o: adversary.predict(o)[0] + stray,
    }
    reward, regret, gain, their_regret = np.array([totals(env, players, seed) for seed in range(600)]).T
    np.testing.assert_array_equal(reward, -gain)
    assert (regret.max() > 1e-20, their_regret.max() > 1e-20) == (slip > 0, stray > 0)
    value = gain - regret + their_regret
    assert abs(value.mean() - wdrl.solve(p).cost) < 4 * value.std() / np.sqrt(600) < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_the_adversarys_regret_is_what_it_gives_up(seed):
    p, rng = random_problem(seed, stagewise=True), np.random.default_rng(seed)
    env, after = GameEnv(p), wdrl.solve(p).value(4)
    env.reset(seed=seed, options={"stage": 3})
    env.step(u := rng.standard_normal(p.n_controls))
    seen = env.observe("adversary")
    x, sample, w = seen[: p.n_states], seen[-p.n_disturbances :], rng.standard_normal(p.n_disturbances)
    assert (p.samples[3] == sample).all(axis=1).any()
    env.step(w)

    def payoff(w):
        return after(p.A @ x + p.B @ u + p.Xi @ w) - p.penalty * (w - sample) @ (w - sample)

    close(env.infos["adversary"]["regret"], payoff(OptimalAdversary(p).predict(seen)[0]) - payoff(w))
    close(env.rewards["adversary"], x @ p.Q @ x + u @ p.R @ u - p.penalty * (w - sample) @ (w - sample))


def test_a_bad_move_is_refused_on_its_own_turn():
    env = GameEnv()
    env.reset(seed=0)
    for side in ("controller", "adversary"):
        for action in ([np.nan, 0], [0], [1e200, 0]):
            with pytest.raises(wdrl.InputError, match="action"):
                env.step(action)
            assert env.agent_selection == side
        env.step([0, 0])
    with pytest.raises(wdrl.InputError, match="finite penalty"):
        GameEnv(penalty=np.inf)


def test_the_attack_view_is_the_game_with_the_controller_frozen(p):
    agent, adversary = LQGAgent(p), OptimalAdversary(p)
    players = {"controller": lambda o: agent.predict(o)[0], "adversary": lambda o: 1.1 * adversary.predict(o)[0]}
    _, regret, gain, their_regret = totals(GameEnv(p), players, seed=7)
    steps = play(AttackEnv(agent, p), players["adversary"], seed=7)
    close(np.sum([(r, info["excess_cost"]) for _, r, info in steps], axis=0), [gain, regret - their_regret])


def test_an_attacker_raises_the_lower_bound_up_to_the_exact_worst_case(p):
    p, K = p.replace(penalty=1, horizon=6), -0.5 * np.eye(2)

    def opaque(seen):
        return seen[:, :2] @ K.T

    def best_attack(seen):
        """Maximises the policy's own next value, which comes from worst cases at three states a direction."""
        stage = round(6 * (1 - seen[0, 2]))
        rest = p.replace(horizon=max(5 - stage, 1), initial_cov=0)

        def value(x):
            return (
                x @ p.Qf @ x if stage == 5 else wdrl.worst_case_cost(rest.replace(initial_mean=x), wdrl.AffinePolicy(K))
            )

        I = np.eye(2)
        s = np.array([value(e) - value(-e) for e in I]) / 4
        P = np.array([[value(a + b) - value(a) - value(b) + value(0 * a) for a in I] for b in I]) / 2
        pull = ((seen[:, :2] @ p.A.T + seen[:, 3:5]) @ P + s) @ p.Xi
        return np.linalg.solve(I - p.Xi @ P @ p.Xi, (pull + seen[:, 5:]).T).T

    alone, attacked = evaluate(opaque, p, 20_000), evaluate(opaque, p, 20_000, attacker=best_attack)
    exact = wdrl.worst_case_cost(p, wdrl.AffinePolicy(K))
    assert not attacked.worst_case_is_exact
    assert abs(attacked.attacked_cost - exact) < 0.02 < exact - wdrl.solve(p).cost - alone.regret
    assert exact - 0.03 < attacked.worst_case_cost < exact
