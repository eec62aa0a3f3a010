"""How much of a search's best result is luck. Excess returns come as (bars, trials)."""

import itertools
import math
from statistics import NormalDist

import numpy as np

from eigentape.engine.jit import Flags, Floats
from eigentape.engine.scoring.performance import sharpe_error

_BLOCKS = 16
_NORMAL = NormalDist()


def sharpes(returns: Floats) -> Floats:
    """Per bar. An account that never moved has 0."""
    spread = returns.std(axis=0, ddof=1)
    return np.divide(returns.mean(axis=0), spread, out=np.zeros_like(spread), where=spread > 1e-14)  # type: ignore[no-any-return]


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
    flags = zip(np.array_split(at_risk, _BLOCKS), np.array_split(ruins, _BLOCKS), strict=True)
    moments = np.array(
        [
            [np.full(b.shape[1], len(b)), b.sum(0), (b * b).sum(0), risky.any(0), ruined.any(0)]
            for b, (risky, ruined) in zip(blocks, flags, strict=True)
        ]
    )
    halves = itertools.combinations(range(_BLOCKS), _BLOCKS // 2)
    chosen = np.zeros((math.comb(_BLOCKS, _BLOCKS // 2), _BLOCKS))
    np.put_along_axis(chosen, np.array(list(halves)), 1, axis=1)

    def ratios(weights: Floats) -> Floats:
        count, total, squares, risky, ruined = np.tensordot(weights, moments, 1).transpose(1, 0, 2)
        spread = np.sqrt(np.maximum(squares * count - total * total, 1e-30))
        return np.where((risky > 0) & (ruined == 0), total / spread, -np.inf)

    overfitted = 0
    for weights in np.array_split(chosen, 50):
        outside = ratios(1 - weights)
        winner = np.take_along_axis(outside, ratios(weights).argmax(axis=1)[:, None], axis=1)
        overfitted += int(((outside < winner).sum(axis=1) <= (outside > winner).sum(axis=1)).sum())
    return overfitted / len(chosen)


def walk_forward(
    returns: Floats, edges: list[int], switching: Floats, eligible: Flags
) -> tuple[list[int | None], Floats]:
    """Each fold's trial, picked on the bars before it, and their returns joined.

    `switching` and `eligible` are (edges, trials). A change of trial pays to close one book and
    open the other. With no eligible trial, the fold is spent in cash.
    """
    picks: list[int | None] = []
    joined = []
    for fold, (begin, end) in enumerate(itertools.pairwise(edges)):
        ranks = np.where(eligible[fold], sharpes(returns[:begin]), -np.inf)
        pick = int(ranks.argmax()) if eligible[fold].any() else None
        own = np.zeros(end - begin) if pick is None else returns[begin:end, pick].copy()
        if picks[-1:] != [pick]:
            own[0] -= switching[fold, [n for n in (pick, *picks[-1:]) if n is not None]].sum()
        picks.append(pick)
        joined.append(own)
    return picks, np.concatenate(joined)
