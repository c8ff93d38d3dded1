"""The turnpike about a reference that wanders:  python examples/moving_turnpike.py [picture.png]"""

import sys

import numpy as np
from matplotlib.figure import Figure

from wdrl_gym import analysis, load_problem

N = 120
rng, problem = np.random.default_rng(0), load_problem("two-state")
reference = rng.standard_normal((N, 2)).cumsum(axis=0) / 5
samples = problem.samples * rng.uniform(0.5, 2, (N, 1, 1))
errors = analysis.turnpike(problem.replace(R=8, horizon=N, state_reference=reference, samples=samples))
stages, rate = np.arange(N + 1), errors.steady.spectral_radius

figure = Figure(figsize=(9.5, 3.4), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(reference[:, 0], ":", color="grey", label="set point")
left.plot(errors.steady.mean_state[: N + 1, 0], linewidth=3, alpha=0.4, label="turnpike")
left.plot(errors.moments.mean[:, 0], color="black", linewidth=1, label="optimal mean")
left.set(xlabel="stage t", ylabel="first state")
for name in ("mean", "adjoint", "covariance"):
    right.semilogy(getattr(errors, name), label=name)
right.semilogy(rate**stages + rate ** (N - stages), "--", color="grey", label="rho^t + rho^(N-t)")
right.set(xlabel="stage t", ylabel="distance from the turnpike", ylim=(1e-12, None))
for ax in (left, right):
    ax.legend(fontsize=8)
figure.savefig(sys.argv[1] if sys.argv[1:] else "docs/moving-turnpike.png", metadata={"Software": None})
