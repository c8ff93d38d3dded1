"""A quadratic cost-to-go, learnt from a learner's own transitions, to shape its rewards.

The adversary pays one step before it does harm, and close to the critical penalty the two nearly cancel. So any
discount, and any error of a critic, teaches a learner to provoke it. Shaping with the policy's own undiscounted
cost-to-go moves the harm into the step that causes it. One short discount then serves slow and fast plants alike.
"""

import numpy as np

from wdrl_gym.arrays import Array

from ..quadratics import Regression, form_of, monomials, weights_of, with_ones

# The first guess, in scaled units, where costs-to-go are of order 1. A guess that is too high stays too high
# for any policy, and a policy that is greedy for it is cautious.
FIRST_GUESS = 20.0
LOOK_AHEAD = 0.8
WILD = 2.0  # a growth a stage at which a fit is mostly noise


class QuadraticPotential:
    """Least-squares evaluation of the current policy, by Bertsekas and Ioffe's lambda-iteration."""

    def __init__(self, size: int) -> None:
        self.weights = _cautious(np.zeros((size + 1, size + 1)))
        self.regression = Regression(len(self.weights), len(self.weights) + 1)
        self.fits = 0

    def __call__(self, states: Array) -> Array:
        points = with_ones(states)
        values: Array = (points @ form_of(self.weights) * points).sum(axis=1)
        return values

    def fit(self, states: Array, rewards: Array, successors: Array, retained: float) -> None:
        """Move towards the cost-to-go of the policy that made these transitions.

        `retained` is the share of the fits so far whose transitions still count.
        """
        self.fits += 1
        targets = np.column_stack([monomials(with_ones(successors)), -rewards])
        # The noise of a value grows with the state, and with the unrest of the loop as a whole.
        precision = 1 / np.sqrt(1 + (states**2).sum(axis=1)) / np.mean(successors**2 + 0.01)
        keep = 1 - 1 / (1 + retained * self.fits)
        self.regression.add(monomials(with_ones(states)), targets, precision, keep)
        # The last monomial is the constant, which only collects the cost per stage.
        fitted = self.regression.coefficients()[:-1]
        transition, cost, weights = fitted[:, :-2], fitted[:, -1], self.weights[:-1]
        growth = np.abs(np.linalg.eigvals(transition)).max()
        # An unstable policy has no finite cost-to-go, so the look-ahead shrinks until the sum converges.
        look_ahead = LOOK_AHEAD if growth < 1 else (1 - LOOK_AHEAD) / growth
        error = cost + transition @ weights - weights
        weights += look_ahead * np.linalg.solve(np.eye(len(weights)) - look_ahead * transition, error)
        if growth > WILD:
            self.weights = _cautious(form_of(self.weights))


def _cautious(form: Array) -> Array:
    """The weights of a bowl about zero that is at least as steep as this form and as the first guess."""
    heights, directions = np.linalg.eigh(form[:-1, :-1])
    heights = np.clip(heights, FIRST_GUESS, 100 * FIRST_GUESS)
    return weights_of(np.pad(directions * heights @ directions.T, (0, 1)))
