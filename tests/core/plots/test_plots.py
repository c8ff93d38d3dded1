import functools
import io
import itertools

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import wdrl_gym as wdrl
from wdrl_agents.learners.trained import CurvePoint
from wdrl_gym import plots
from wdrl_gym.plots.chart import Chart, Curve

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


@functools.lru_cache(1)
def laid_out(figure):
    figure.draw_without_rendering()


def tick_labels(axis):
    """The labels that are drawn, minor ones included."""
    laid_out(axis.figure)
    low, high = sorted(axis.get_view_interval())
    ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
    labels = [tick.label1 for tick in ticks if low <= tick.get_loc() <= high and tick.label1.get_visible()]
    return [label for label in labels if label.get_text()]


def assert_readable(axis):
    labels = tick_labels(axis)
    boxes = [label.get_window_extent() for label in labels]
    texts = [label.get_text() for label in labels]
    assert len(set(texts)) == len(texts) >= 2
    assert not any("times" in text for text in texts), texts
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)), texts


@pytest.mark.parametrize("span", [1.001, 3, 9.9, 10, 20, 99, 101, 1e4, 1e12])
@pytest.mark.parametrize("least", [1.3e-9, 0.011, 11, 20_480])
def test_any_range_gets_readable_ticks_and_only_a_wide_one_a_log_axis(least, span):
    values = [least, least * span]
    chart = Chart("", "x", "y", [Curve("", values, values)], "log").draw()
    dots = plots.plot_regrets({"a": values[0], "b": values[1]}, {"a": "", "b": ""})
    for axis in (chart.xaxis, chart.yaxis, dots.xaxis):
        assert axis.get_scale() == ("log" if span >= 10 else "linear")
        assert_readable(axis)


def test_a_training_curve_counts_its_steps_in_thousands():
    curve = [CurvePoint(20_480 * i, 10 / i**3, 0) for i in range(1, 21)]
    ax = plots.plot_regret_curves({"ppo": [curve]}, {})
    assert [label.get_text() for label in tick_labels(ax.xaxis)] == ["20k", "50k", "100k", "200k"]
    assert [label.get_text() for label in tick_labels(ax.yaxis)] == ["0.1", "1", "10", "100", "1,000"]


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_has_readable_ticks(p, name):
    ax = getattr(plots, name)(*CALLS[name](p))
    assert_readable(ax.xaxis)
    assert_readable(ax.yaxis)


def test_the_papers_panels_and_a_narrow_range_of_margins_have_readable_ticks(p):
    panels = [chart.draw() for chart in plots.paper_charts().values()]
    for ax in (*panels, plots.plot_penalty_margins(p, [3, 4])):
        assert_readable(ax.xaxis)
        assert_readable(ax.yaxis)
