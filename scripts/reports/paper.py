"""The report of `wdrl reproduce`."""

from dataclasses import astuple

from wdrl_gym import load_problem
from wdrl_gym.analysis import check_paper, table_one
from wdrl_gym.io import to_csv
from wdrl_gym.plots import paper_charts

from .report import Picture, Report, Table

PAPER = 'Wu and Ji, "Mean-Covariance Turnpikes in Wasserstein Distributionally Robust Linear-Quadratic Control"'
CAPTIONS = {
    "4a": "The envelope is ours: the paper does not give the constants behind its L = 16.",
    "5b": "Measured on the machine that made this page; the median of 15 timings.",
    "6a": "Inadmissible penalties have no steady P, and are shaded.",
    "6b": "Inadmissible penalties have no reference covariance, and are shaded.",
}


def reproduce_report() -> Report:
    """The paper's numbers beside ours. Saving it writes the 14 panels as PNG, PDF and CSV, and Table I."""
    claims, points, charts = check_paper(), table_one(), paper_charts()
    verdicts = [claim.verdict for claim in (*claims, *points)]
    wrong = verdicts.count("MISMATCH")
    conclusion = (
        f"{verdicts.count('match')} of the paper's figures and statements match ours, {wrong or 'none'} "
        f"differ{'s' if wrong < 2 else ''}, and {verdicts.count('not comparable')} cannot be compared."
    )
    header = ["subject", "paper", "ours", "verdict"]
    tables = [
        Table("Printed figures and statements", header, [list(astuple(claim)) for claim in claims]),
        Table("Table I: the samples", header, [list(astuple(claim)) for claim in points]),
    ]
    files = {f"figure-{key}.csv": chart.csv() for key, chart in charts.items()}
    samples = enumerate(load_problem("two-state").samples.tolist(), 1)
    files["table-1.csv"] = to_csv(["i", "w1", "w2"], ([i, *point] for i, point in samples))

    def pictures() -> list[Picture]:
        return [
            Picture(chart.draw(), f"Figure {key}. {CAPTIONS.get(key, '')}", f"figure-{key}", ("png", "pdf"))
            for key, chart in charts.items()
        ]

    data = {"passed": not wrong, "claims": [*claims, *points]}
    notes = ["Envelopes are fitted to the errors, not taken from the theorems. Rounding errors are not drawn."]
    return Report(PAPER, conclusion, data, tables, pictures, notes, not wrong, files)
