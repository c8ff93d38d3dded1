"""Plots. Each takes an optional `ax` and returns it, and none touches pyplot or Matplotlib's settings.

Without an `ax`, save the picture with `ax.figure.savefig(path)`.
"""

from .scores import plot_regret_curves, plot_tuning
from .theory import plot_covariance_trace, plot_hybrid_gaps, plot_penalty_margins, plot_state_w2, plot_turnpike
from .trajectories import plot_validation

__all__ = [
    "plot_covariance_trace",
    "plot_hybrid_gaps",
    "plot_penalty_margins",
    "plot_regret_curves",
    "plot_state_w2",
    "plot_tuning",
    "plot_turnpike",
    "plot_validation",
]
