"""Nothing but its own units changes when states, controls and disturbances are rescaled over 1e-9 to 1e9."""

import gymnasium as gym
import numpy as np
import scipy.signal
from hypothesis import given
from support import close, random_problem, seeds

import wdrl_gym as wdrl


def rescaled(seed, horizon=40):
    """A problem, the same in other units, and those units. W2 needs one unit for all the disturbances."""
    p, rng = random_problem(seed, horizon), np.random.default_rng(seed)
    p = p.replace(penalty=max(p.penalty, 2 * wdrl.critical_penalty(p, stationary=True)))
    x, u, (w,) = (10.0 ** rng.uniform(-9, 9, size) for size in (p.n_states, p.n_controls, 1))
    scaled = p.replace(
        A=p.A * x[:, None] / x,
        B=p.B * x[:, None] / u,
        Xi=p.Xi * x[:, None] / w,
        Q=p.Q / np.outer(x, x),
        Qf=p.Qf / np.outer(x, x),
        R=p.R / np.outer(u, u),
        penalty=p.penalty / w**2,
        samples=p.samples * w,
        initial_mean=p.initial_mean * x,
        initial_cov=p.initial_cov * np.outer(x, x),
    )
    return p, scaled, x, u, w


@given(seeds)
def test_policies_and_their_costs(seed):
    p, scaled, x, u, _ = rescaled(seed)
    close(wdrl.solve(scaled).cost, wdrl.solve(p).cost)
    for design in (wdrl.lqg_policy, wdrl.centered_policy, lambda each: wdrl.hybrid_policy(each, 2)):
        ours, theirs = design(scaled), design(p)
        close(ours.gains(0)[0] * x / u[:, None], theirs.gains(0)[0], 1e-7)
        for cost in (wdrl.worst_case_cost, wdrl.expected_cost, wdrl.cost_gap, wdrl.expected_regret):
            np.testing.assert_allclose(cost(scaled, ours), cost(p, theirs), rtol=1e-6, atol=1e-12)


@given(seeds)
def test_thresholds_and_guarantees(seed):
    p, scaled, _, _, w = rescaled(seed)
    for stationary in (False, True):
        close(wdrl.critical_penalty(scaled, stationary) * w**2, wdrl.critical_penalty(p, stationary), 1e-7)
    close(wdrl.penalty_for_radius(scaled, 0.3 * w) * w**2, wdrl.penalty_for_radius(p, 0.3), 1e-4)
    close(wdrl.guaranteed_cost(scaled, 0.3 * w), wdrl.guaranteed_cost(p, 0.3))
    assert [each.holds for each in wdrl.check_assumptions(scaled)] == [each.holds for each in wdrl.check_assumptions(p)]


@given(seeds)
def test_the_steady_state_and_long_horizons(seed):
    p, scaled, x, u, w = rescaled(seed, 10**12)
    ours, theirs = wdrl.steady_state(scaled), wdrl.steady_state(p)
    close(ours.P * np.outer(x, x), theirs.P, 1e-8)
    close(ours.policy.k / u, theirs.policy.k, 1e-7)
    close(ours.mean_state / x, theirs.mean_state, 1e-7)
    close(ours.covariance / np.outer(x, x), theirs.covariance, 1e-7)
    close([ours.spectral_radius, ours.penalty_margin * w**2], [theirs.spectral_radius, theirs.penalty_margin], 1e-7)
    close(wdrl.solve(scaled).cost, wdrl.solve(p).cost, 1e-7)


@given(seeds)
def test_moments_and_simulation(seed):
    p, scaled, x, _, w = rescaled(seed, 10)
    ours, theirs = wdrl.moments(scaled), wdrl.moments(p)
    close(ours.covariance / np.outer(x, x), theirs.covariance, 1e-8)
    close(ours.disturbance / w, theirs.disturbance, 1e-8)
    close(wdrl.validate_moments(scaled, 1000).largest_z, wdrl.validate_moments(p, 1000).largest_z, 1e-3)
    series = np.random.default_rng(seed).standard_normal((30, p.n_disturbances))
    close(
        wdrl.backtest(scaled, wdrl.solve(scaled).policy, series * w),
        wdrl.backtest(p, wdrl.solve(p).policy, series),
        1e-6,
    )


@given(seeds)
def test_the_environment(seed):
    p, scaled, x, u, _ = rescaled(seed)
    outcomes = []
    for problem, states, controls in ((p, 1, 1), (scaled, x, u)):
        env = gym.make("WDRLQ-v0", problem=problem).unwrapped
        env.reset(seed=0)
        observation, reward, ended, _, info = env.step(np.full(p.n_controls, 0.1) * controls)
        outcomes.append([*observation[:-1] / states, reward, ended, info["regret"]])
    close(*outcomes, 1e-6)


@given(seeds)
def test_discretising_and_recovering(seed):
    p, scaled, x, u, w = rescaled(seed)

    def held(each):
        system = scipy.signal.StateSpace(each.A, each.B, np.eye(p.n_states), 0 * each.B)
        keys = {key: value for key, value in each.to_dict().items() if key not in ("A", "B")}
        return wdrl.from_state_space(system, sample_time=0.5, **keys)

    close(held(scaled).A / x[:, None] * x, held(p).A)
    close(held(scaled).B / x[:, None] * u, held(p).B)
    Xi, rng = scaled.Xi[:, : p.n_states], np.random.default_rng(seed)
    controls, disturbances = rng.standard_normal((5, p.n_controls)) * u, rng.standard_normal((5, Xi.shape[1]))
    states = [scaled.initial_mean]
    for control, disturbance in zip(controls, disturbances * w, strict=True):
        states.append(scaled.A @ states[-1] + scaled.B @ control + Xi @ disturbance)
    close(wdrl.recover_samples(scaled.A, scaled.B, Xi, states, controls).values / w, disturbances, 1e-7)
