"""Pictures of agents' scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .chart import Chart, Curve
from .style import agent_style, axes, label, legend_beside


def plot_regret_curves(
    curves: Mapping[str, Sequence[Sequence[Any]]], levels: Mapping[str, float], ax: Axes | None = None
) -> Axes:
    """Relative regret against environment steps.

    Args:
        curves: for each learner, the `curve` of each of its trained agents. Points at which an episode
            diverged are left out.
        levels: relative regrets to draw as lines, such as those of the exact agents.
    """
    drawn, steps = [], [point.steps for runs in curves.values() for run in runs for point in run] or [1]
    for name, runs in curves.items():
        style = agent_style(name) | {"linewidth": 0.9, "markersize": 2.5, "alpha": 0.8}
        scores = [[np.inf if p.diverged_fraction else 100 * p.relative_regret for p in run] for run in runs]
        shown = name if any(np.isfinite(each).any() for each in scores) else f"{name} (diverges)"
        drawn += [Curve("" if i else shown, scores[i], [p.steps for p in run], style) for i, run in enumerate(runs)]
    for name, level in levels.items():
        drawn.append(Curve(name, [100 * level] * 2, [min(steps), max(steps)], agent_style(name) | {"marker": ""}))
    ax = Chart("Regret during training", "environment steps", "regret, % of J*", drawn, "log").draw(ax)
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log" and low < 100 < 1e4 < high:  # The first, wild policies would flatten all the rest.
        ax.set_ylim(top=1e4)
    if len(curves) > 3:
        legend_beside(ax)
    return ax


def plot_regrets(regrets: Mapping[str, float], ax: Axes | None = None) -> Axes:
    """One dot for each agent's relative regret. Infinity means that it diverged."""
    ax = axes(ax)
    ax.set_xscale("log")
    for i, (name, regret) in enumerate(regrets.items()):
        if 1e-16 < regret < np.inf:
            ax.plot(100 * regret, i, **agent_style(name), markersize=9)
        else:
            ax.text(0.02, i, "diverged" if regret > 1 else "zero", transform=ax.get_yaxis_transform(), va="center")
    names = [name if len(name) <= 24 else f"...{name[-21:]}" for name in regrets]
    ax.set_yticks(range(len(regrets)), names, parse_math=False)
    ax.set_ylim(len(regrets) - 0.5, -0.5)
    return label(ax, "Regret against the adversary", "regret, % of J*", "")


def plot_plain_costs(costs: Mapping[str, Sequence[float]], sizes: Sequence[float], what: str) -> Axes:
    """Each agent's plain cost against a change of the samples. Infinite costs are left out."""
    curves = [Curve(name, values, sizes, agent_style(name)) for name, values in costs.items()]
    return Chart(f"Plain cost against the {what}", f"{what} of the samples", "expected cost", curves).draw()
