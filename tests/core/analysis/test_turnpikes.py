import gymnasium as gym
import numpy as np
import ot
import pytest
from hypothesis import given
from support import PAPER_PRESETS, close, seeds

import wdrl_gym as wdrl
from wdrl_agents import OptimalAgent
from wdrl_gym import analysis
from wdrl_gym.analysis import paper


def test_every_printed_figure_of_the_paper():
    verdicts = {claim.subject: claim.verdict for claim in (*paper.check_paper(), *paper.table_one())}
    assert verdicts.pop("Layer from the fitted envelope") == "not comparable"
    assert (len(verdicts), set(verdicts.values())) == (33, {"match"})


def test_the_interior_error_by_its_definition(p):
    errors = analysis.turnpike(p)
    assert [errors.interior_error(L) for L in range(40)] == [errors.total[L : 80 - L].max() for L in range(40)]
    assert errors.least_layer(1e-4) == 12
    assert errors.off_turnpike(1e-3) == analysis.turnpike(p.replace(horizon=5000)).off_turnpike(1e-3) > 0
    with pytest.raises(wdrl.InputError, match="Lengthen the horizon"):
        analysis.turnpike(p.replace(horizon=9)).least_layer(1e-9)


def test_a_quadratic_observable_by_its_definition(p):
    errors, Phi, h = analysis.turnpike(p), np.array([[1, 3], [0, -2]]), np.array([0.5, 1])

    def mean_of(m, X):
        return m @ Phi @ m + np.trace(Phi @ X) + 2 * h @ m

    exact, reference = errors.moments, mean_of(errors.steady.mean_state, errors.steady.covariance)
    close(errors.observable(Phi, h), np.abs(list(map(mean_of, exact.mean, exact.covariance)) - reference))


@pytest.mark.parametrize("name", PAPER_PRESETS)
def test_a_fitted_envelope_covers_and_touches_the_errors(name):
    errors = analysis.turnpike(wdrl.load_problem(name))
    envelope = errors.envelope(errors.total)
    ratio = (errors.total / envelope(np.arange(len(errors.total))))[errors.total > 1e-11]
    assert 0.9 < ratio.max() <= 1 + 1e-12
    assert envelope.least_layer(1e-3) >= errors.least_layer(1e-3)


def test_an_exact_two_sided_exponential_is_recovered():
    t = np.arange(61)
    envelope = analysis.fit_envelope(3 * 0.3**t + 0.2 * 0.3 ** (60 - t), 0.3)
    assert (envelope.initial, envelope.terminal) == pytest.approx((3, 0.2), rel=1e-3)


@given(seeds)
def test_gaussian_w2_matches_pot_and_does_not_bottom_out(seed):
    (a, b), (X, Y) = (
        np.random.default_rng(seed).standard_normal((2, 3)),
        np.random.default_rng(seed).standard_normal((2, 3, 6)),
    )
    X, Y = X @ X.T, Y @ Y.T
    close(analysis.gaussian_w2(a, X, b, Y), ot.gaussian.bures_wasserstein_distance(a, b, X, Y), 1e-7)
    close(analysis.gaussian_w2(a, X, a, (1 + 1e-11) ** 2 * X), 1e-11 * np.sqrt(np.trace(X)), 1e-2)


def test_the_bracket_has_the_stated_values(p):
    bounds = analysis.state_w2_bounds(p)
    assert [bounds.lower[5], bounds.upper[5]] == pytest.approx([1.745e-2, 1.813e-2], abs=5e-6)
    assert [bounds.lower[80], bounds.upper[80]] == pytest.approx([4.314e-2, 4.520e-2], abs=5e-6)
    assert (bounds.lower <= bounds.upper + 1e-14).all()
    assert bounds.upper[40] < 1e-13


def test_the_bracket_holds_optimal_transport_between_simulated_clouds():
    p = wdrl.load_problem("two-state", penalty=0.4, samples=[[0, 0], [0, 0.1], [0, -0.1], [2, 0.5]])
    env, agent, bounds = gym.make_vec("WDRLQ-v0", 1500, problem=p), OptimalAgent(p), analysis.state_w2_bounds(p)

    def clouds(seed):
        seen = [env.reset(seed=seed)[0]]
        for _ in range(80):
            seen.append(env.step(agent.predict(seen[-1])[0])[0])
        return np.array(seen)[:, :, :2]

    stationary, states = clouds(0)[40], clouds(10**6)
    distance = {t: np.sqrt(ot.emd2([], [], ot.dist(states[t], stationary), numItermax=10**7)) for t in (0, 1, 40)}
    noise = distance.pop(40)
    for t, value in distance.items():
        assert noise < 0.5 * bounds.lower[t]
        assert bounds.lower[t] - noise <= value <= bounds.upper[t] + noise


def test_the_bracket_needs_the_same_samples_at_every_stage(p):
    skew = np.array([[0, 0], [0, 1], [3, 0.0]])
    with pytest.raises(wdrl.InputError, match="same samples at every stage"):
        analysis.state_w2_bounds(p.replace(samples=[skew, 2 * skew.mean(axis=0) - skew] * 40))


def test_the_penalty_sweep_marks_what_is_inadmissible(p):
    points = analysis.penalty_sweep(p, [0.23, 4])
    assert [(each.admissible, each.covariance_trace) for each in points] == [
        (False, None),
        (True, pytest.approx(0.01322049)),
    ]
    assert points[1].W_margin == pytest.approx(1.219375)
