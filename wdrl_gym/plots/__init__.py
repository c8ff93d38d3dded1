"""Plots. Each takes an optional `ax` and returns it, and none touches pyplot or Matplotlib's settings.

Without an `ax`, save the picture with `ax.figure.savefig(path)`.

`__init__.pyi` lists what the packages above may use, and `__all__` which of those are public.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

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
