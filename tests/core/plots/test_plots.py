import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import wdrl_gym as wdrl
from wdrl_agents.learners.trained import CurvePoint
from wdrl_gym import plots

CURVES = {"ppo": [[CurvePoint(10, 1e9, 0.5), CurvePoint(20, 0.1, 0)]]}
CALLS = {
    "plot_turnpike": lambda p: (p,),
    "plot_state_w2": lambda p: (p,),
    "plot_hybrid_gaps": lambda p: (p,),
    "plot_penalty_margins": lambda p: (p, [0.1, 1, 4]),
    "plot_covariance_trace": lambda p: (p, [0.1, 1, 4]),
    "plot_validation": lambda p: (p.replace(state_names=[r"$\oops$", "_x"]), wdrl.validate_moments(p, 1000)),
    "plot_regret_curves": lambda p: (CURVES, {"lqg": 0.01}),
    "plot_tuning": lambda p: (wdrl.tune_penalty(p.replace(horizon=5), np.random.default_rng(0).normal(size=(99, 2))),),
}


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_uses_the_given_axes_and_no_global_state(p, name):
    settings, figures, ax = dict.copy(mpl.rcParams), pyplot.get_fignums(), Figure().subplots()
    plot, arguments = getattr(plots, name), CALLS[name](p)
    assert plot(*arguments, ax=ax) is ax
    assert len(plot(*arguments).lines) == len(ax.lines)
    assert len(ax.lines) + len(ax.patches) >= len(ax.get_legend().get_texts()) >= 2
    ax.figure.savefig(io.BytesIO())
    assert (dict.copy(mpl.rcParams), pyplot.get_fignums()) == (settings, figures)


def test_an_agent_keeps_its_colour_and_a_diverged_score_is_not_drawn(p):
    gaps, curves = plots.plot_hybrid_gaps(p), plots.plot_regret_curves(CURVES, {"lqg": 0.01})
    assert len({line.get_color() for ax in (gaps, curves) for line in ax.lines if "lqg" in line.get_label()}) == 1
    np.testing.assert_equal(curves.lines[0].get_ydata(), [np.nan, 10])


def test_an_inadmissible_penalty_has_no_height(p):
    ax = plots.plot_covariance_trace(p, [0.1, 0.2, 1, 4])
    (shade,) = ax.patches
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx((0.1, 0.23295), rel=1e-4)
    assert min(min(line.get_xdata()) for line in ax.lines) > 0.2329
