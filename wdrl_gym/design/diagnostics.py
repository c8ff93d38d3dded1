"""Where a recorded series departs from the independent, unchanging samples that the design assumes."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..problem import autocorrelation, persistence


def _inflation(values: Array) -> float:
    """How much positive autocorrelation, taken as first-order, raises the variance of the mean."""
    rho = max(autocorrelation(values), 0)
    return min((1 + rho) / (1 - rho), len(values))


def series_warnings(parts: Sequence[Array], names: Sequence[str], has_memory: bool) -> list[str]:
    """Warnings on each column of a series that is split into a design part and later parts."""
    notes = []
    if len(parts[0]) < 30 * len(names):
        notes.append(f"Too little data: {len(parts[0])} design rows give only a rough mean and covariance.")
    for i, name in enumerate(names):
        columns = early, *later = [part[:, i] for part in parts]
        within = np.concatenate([column - column.mean() for column in columns])
        (rho,), spread = persistence(within[:, None]), float(within.std())
        if rho and not has_memory:
            notes.append(
                f"{name} is autocorrelated ({rho:.2f} from one row to the next), but the design treats rows as "
                "independent. --memory auto models that, which may help more than robustness does."
            )
        for column, part in zip(later, ("middle", "last"), strict=True):
            shift = column.mean() - early.mean()
            error = spread * np.sqrt(_inflation(within) * (1 / len(early) + 1 / len(column)))
            small, large = sorted((early.std(), column.std()))
            if abs(shift) > max(3 * error, 0.2 * spread) or (large > 2 * small and min(len(early), len(column)) >= 20):
                notes.append(
                    f"{name} drifts: from the first part to the {part}, its mean goes from {early.mean():.4g} to "
                    f"{column.mean():.4g} and its deviation from {early.std():.4g} to {column.std():.4g}. "
                    "The result may not carry over to the future."
                )
                break
    return notes
