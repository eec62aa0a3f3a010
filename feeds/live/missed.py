"""Finds the corporate actions that a source's new version of recent bars implies."""

import numpy as np

from eigentape.engine.jit import Flags, Floats
from eigentape.feeds.reader.basis import later_splits

_OLDEST = 3  # closes that, scaled alike, show an action before the later ones


def missed_actions(old: Floats, again: Floats) -> tuple[Floats, Flags, Floats]:
    """For each symbol: the split to book, whether closes changed, and the dividend to pay.

    Both are (step, [close, split, dividend], symbol). `again` is NaN where nothing came again.
    """
    new = np.where(again[:, :1] > 0, again, old)
    old_later, new_later = (later_splits(np.nan_to_num(each[:, 1], nan=1)) for each in (old, new))
    rescaled = np.asarray((np.abs(again[:, 0] / old[:, 0] - 1) > 1e-4).any(axis=0))
    split = new_later[0] / old_later[0]
    # In today's shares, both versions should give the same prices. If not, shares were missed.
    logs = np.log((old[:, 0] / old_later) / (again[:, 0] / new_later))
    for i in np.flatnonzero(rescaled):
        own = logs[~np.isnan(logs[:, i]), i]
        scale = _common(own, max(len(own) // 2 + 1, 2)) or _common(own[:_OLDEST], _OLDEST)
        # A source may have folded into its prices a dividend that it listed, and that was paid.
        folded = np.log1p(np.nansum(old[1:, 2, i] / old[1:, 0, i])) * (np.nansum(new[:, 2, i]) == 0)
        if scale and folded:
            scale = 0 if abs(scale - folded) < folded / 5 else scale - folded
        split[i] = np.exp(scale)
    split = np.where(np.abs(split - 1) > 1e-4, split.round(12), 1.0)
    # A changed amount or date is a revision, and what was paid stands.
    unpaid = ~(old[:, 2] > 0).any(axis=0)
    dividends = new[:, 2] / new_later
    dividends[:_OLDEST, rescaled] = 0  # too few closes before it to show if they included it
    return split, rescaled, np.nansum(dividends[1:], axis=0) * unpaid


def _common(logs: Floats, least: int) -> float:
    """The change of scale that enough of them share, or 0."""
    middle = np.median(logs)
    alike = logs[np.abs(logs - middle) < min(abs(middle) / 4, 0.05)]  # prices are rounded
    return float(np.median(alike)) if len(alike) >= least else 0.0
