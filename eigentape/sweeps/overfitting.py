"""How much of a search's best result is luck. Excess returns come as (bars, trials)."""

import functools
import itertools
import math
from statistics import NormalDist

import numpy as np

from eigentape.engine.jit import Flags, Floats
from eigentape.engine.scoring.performance import FLAT, sharpe_error

_BLOCKS = 16
_NORMAL = NormalDist()


def sharpes(returns: Floats) -> Floats:
    """Per bar. An account that never moved has 0."""
    bars = len(returns)
    total = returns.sum(axis=0)
    squares = np.einsum("ij,ij->j", returns, returns)
    centred = squares - total * total / bars
    moved = centred > np.maximum(1e-12 * squares, bars * FLAT**2)
    spread = np.sqrt(np.where(moved, centred, np.inf) / max(bars - 1, 1))
    return total / bars / spread  # type: ignore[no-any-return]


def luckiest_sharpe(returns: Floats) -> float:
    """The best Sharpe to expect from this many trials with no skill (Bailey and López de Prado).

    They take the spread of the trials' ratios for luck. Luck cannot spread them by more than one
    ratio's sampling error, so it is capped there; or a true signal would hide itself.
    """
    bars, trials = returns.shape
    if trials < 2:
        return 0.0
    spread = min(float(sharpes(returns).std(ddof=1)), 1 / math.sqrt(bars - 1))
    near, far = (_NORMAL.inv_cdf(1 - 1 / (trials * scale)) for scale in (1, math.e))
    return spread * ((1 - np.euler_gamma) * near + np.euler_gamma * far)


def deflated_sharpes(returns: Floats) -> Floats:
    """For each trial, the confidence that its true Sharpe is above what the luckiest would show."""
    hurdle = luckiest_sharpe(returns)
    confidences = []
    for own, sharpe in zip(returns.T, sharpes(returns), strict=True):
        confidences.append(
            _NORMAL.cdf((sharpe - hurdle) / sharpe_error(own)) if sharpe else math.nan
        )
    return np.array(confidences)


def overfitting_probability(returns: Floats, at_risk: Flags, ruins: Flags) -> float | None:
    """How often the best trial in one half of the time is no better than the median in the other,
    over every way of splitting 16 blocks in two (Bailey, Borwein, López de Prado and Zhu).

    In a half in which a trial is ruined or takes no risk, it comes last.
    """
    if returns.shape[1] < 2 or len(returns) < 2 * _BLOCKS:
        return None
    blocks = np.array_split(returns, _BLOCKS)
    totals = np.array([block.sum(axis=0) for block in blocks])
    squares = np.array([np.einsum("ij,ij->j", block, block) for block in blocks])
    risky, ruined = (
        np.array([block.any(axis=0) for block in np.array_split(flags, _BLOCKS)], float)
        for flags in (at_risk, ruins)
    )
    doubtful = np.flatnonzero((risky.sum(axis=0) <= _BLOCKS // 2) | ruined.any(axis=0))

    def ratios(halves: Floats) -> Floats:
        """(halves, trials). They rank as the Sharpe ratios do, and take less working out."""
        found: Floats = halves @ totals
        found /= np.sqrt(halves @ squares + 1e-300)
        sound = (halves @ risky[:, doubtful] > 0) & (halves @ ruined[:, doubtful] == 0)
        found[:, doubtful] = np.where(sound, found[:, doubtful], -np.inf)
        return found

    overfitted = 0
    splits = _splits()
    for halves in np.array_split(splits, min(1 + len(splits) * returns.shape[1] // 30_000, 200)):
        both = ratios(halves), ratios(1 - halves)
        for inside, outside in (both, both[::-1]):
            winner = outside[np.arange(len(halves)), inside.argmax(axis=1), None]
            overfitted += int((_count(outside < winner) <= _count(outside > winner)).sum())
    return overfitted / (2 * len(splits))


@functools.cache
def _splits() -> Floats:
    """A row for each way to split the blocks in two, with 1 for the half that has the first."""
    others = list(itertools.combinations(range(1, _BLOCKS), _BLOCKS // 2 - 1))
    splits = np.zeros((len(others), _BLOCKS))
    splits[:, 0] = 1
    np.put_along_axis(splits, np.array(others), 1, axis=1)
    return splits


def _count(flags: Flags) -> Floats:
    return flags.view(np.uint8).sum(axis=1, dtype=np.uint16)  # type: ignore[no-any-return]


def walk_forward(
    returns: Floats, edges: list[int], switching: Floats, before: Floats
) -> tuple[list[int | None], Floats]:
    """Each fold's trial, picked on the bars before it, and their returns joined.

    `switching` and `before` are (edges, trials): what it costs to open or close a trial's book
    there, and its Sharpe ratio so far. If all of those are NaN, the fold is spent in cash.
    """
    picks: list[int | None] = []
    joined = []
    for fold, (begin, end) in enumerate(itertools.pairwise(edges)):
        pick = None if np.isnan(before[fold]).all() else int(np.nanargmax(before[fold]))
        own = np.zeros(end - begin) if pick is None else returns[begin:end, pick].copy()
        if picks[-1:] != [pick]:
            own[0] -= switching[fold, [n for n in (pick, *picks[-1:]) if n is not None]].sum()
        picks.append(pick)
        joined.append(own)
    return picks, np.concatenate(joined)
