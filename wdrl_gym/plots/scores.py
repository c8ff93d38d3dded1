"""Pictures of agents' scores."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from ..arrays import Array
from .chart import GUIDE, Chart, Curve
from .style import agent_style, axes, label, use_log_if_wide

REGRET = "regret, % of the optimal cost J*"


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
    chart = Chart("Regret during training", "environment steps", REGRET, drawn, "log", legend_beside=len(curves) > 3)
    ax = chart.draw(ax)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log" and low < 100 < 1e4 < high:  # The untrained policies would flatten all the rest.
        ax.set_ylim(top=1e4)
    return ax


def plot_regrets(regrets: Mapping[str, float], texts: Mapping[str, str]) -> Axes:
    """One row for each agent, with its text beside a dot for its relative regret. Zero and infinity have no dot."""
    ax = axes(None)
    for row, (name, regret) in enumerate(regrets.items()):
        if 1e-16 < regret < np.inf:
            ax.plot(100 * regret, row, **agent_style(name), markersize=9)
        ax.text(1.02, row, texts[name], transform=ax.get_yaxis_transform(), va="center")
    _name_rows(ax, regrets)
    return label(ax, "Regret against the adversary", REGRET, "")


def plot_median_regrets(medians: Mapping[str, Mapping[str, float]], problems: Sequence[str]) -> Axes:
    """One row for each problem, with a dot for each learner whose relative regret on it is finite."""
    ax = axes(None, wide=True)
    for name, own in medians.items():
        regrets = [100 * own.get(problem, np.nan) for problem in problems]
        style: dict[str, Any] = agent_style(name) | {"linestyle": "", "alpha": 0.8}
        ax.plot(regrets, range(len(problems)), label=f" {name}", **style)
    _name_rows(ax, problems)
    return label(ax, "Median regret on each problem", REGRET, "", legend_beside=True)


def _name_rows(ax: Axes, rows: Collection[str]) -> None:
    names = [name if len(name) <= 24 else f"...{name[-21:]}" for name in rows]
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params("x", nbins=5)
    use_log_if_wide(ax, ax.xaxis)


def plot_plain_costs(costs: Mapping[str, Sequence[float]], sizes: Sequence[float], what: str) -> Axes:
    """Each agent's cost with no adversary, against a change of the samples. Infinite costs are left out."""
    curves = [Curve(name, values, sizes, agent_style(name)) for name, values in costs.items()]
    return Chart(f"Cost with no adversary, by {what}", f"{what} of the samples", "expected cost", curves).draw()


def plot_critic(values: Array, errors: Array, estimates: Array, ax: Axes | None = None) -> Axes:
    """A critic's estimates against the true values, which have these standard errors."""
    ax = axes(ax)
    ax.errorbar(
        values, estimates, xerr=errors, fmt="o", markersize=3, elinewidth=0.6, alpha=0.7, label="a visited state"
    )
    ax.axline((values.mean(), values.mean()), slope=1, label="a perfect critic", **GUIDE)
    return label(ax, "The critic against the true value", "true discounted value", "the critic's estimate")
