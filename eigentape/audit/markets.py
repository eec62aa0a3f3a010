"""Markets that never were, made from a real one."""

import numpy as np

from eigentape.engine.bars import ADJUSTED, CLOSE, DIVIDEND, HIGH, LOW, SPLIT, VOLUME
from eigentape.engine.jit import Floats
from eigentape.engine.market import Market
from eigentape.feeds.table import Table


def total_returns(table: Table) -> Floats:
    """(time, symbol): each bar's since the symbol's last; NaN for its first, and for no bar."""
    market = Market(table.symbols, 1)
    adjusted = np.array([market.admit(bars).block[ADJUSTED] for bars in table])
    returns = np.full(adjusted.shape, np.nan)
    for i, column in enumerate(adjusted.T):
        own = np.flatnonzero(column > 0)
        returns[own[1:], i] = column[own[1:]] / column[own[:-1]] - 1
    return returns


def mirrored_after(table: Table, step: int) -> Table:
    """The same up to a step. After it every rise is a fall, and no action is announced."""
    values = table.values.copy()
    has_bar = table.has_bar
    anchors = np.where(has_bar[: step + 1].any(axis=0), step - has_bar[step::-1].argmax(axis=0), 0)
    last = np.nan_to_num(values[anchors, CLOSE, np.arange(len(anchors))], nan=100)
    later = values[step + 1 :]
    later[:, : CLOSE + 1] = last**2 / later[:, : CLOSE + 1]
    later[:, [HIGH, LOW]] = later[:, [LOW, HIGH]]
    later[:, VOLUME] *= 3
    later[:, DIVIDEND] = 0
    later[:, SPLIT] = 1
    return Table(table.times, table.symbols, values)


def shuffled(table: Table, returns: Floats, seed: int) -> Table:
    """Real days in a random order, drawn with replacement so that no past says what is left.

    Symbols draw the same day where they can, which keeps their correlation. Gaps stay in place.
    """
    rng = np.random.default_rng([seed, 1])
    values = table.values.copy()
    common = rng.integers(len(values), size=len(values))
    for i, column in enumerate(returns.T):
        own = np.flatnonzero(~np.isnan(column))
        if len(own):
            drawn = np.where(np.isnan(column[common[own]]), rng.choice(own, len(own)), common[own])
            first = table.values[(table.values[:, CLOSE, i] > 0).argmax(), CLOSE, i]
            closes = first * np.exp(np.clip(np.log1p(column[drawn]).cumsum(), -40, 40))
            values[own, :, i] = table.values[drawn, :, i]
            values[own, : CLOSE + 1, i] *= (closes / table.values[drawn, CLOSE, i])[:, None]
    values[:, DIVIDEND] = 0
    values[:, SPLIT] = 1
    return Table(table.times, table.symbols, values)
