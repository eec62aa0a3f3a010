"""Finds which corporate actions a file's prices already include, so that each counts once."""

from fractions import Fraction

import numpy as np

from eigentape.engine.clock import DAY
from eigentape.engine.errors import InputError
from eigentape.engine.jit import Floats
from eigentape.feeds.reader.options import Adjustment
from eigentape.feeds.reader.series import Series

DESCRIPTIONS = {
    "raw": "raw prices; their splits and dividends are applied",
    "split_adjusted": "split-adjusted prices; their dividends are paid",
    "adjusted": "fully adjusted prices; the actions that they list are not applied again",
    "plain": "prices with no splits or dividends listed; they are taken as they stand",
}
_COMMON_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])


def adjust(series: Series, stated: Adjustment | None) -> None:
    """Leaves in the series only those splits and dividends that its prices do not include."""
    fields = series.fields
    close = fields["close"]
    adjusted = fields.pop("adj_close", None)
    split = fields.pop("split", None)
    dividend = fields.pop("dividend", None)
    split = split if split is not None and (split != 1).any() else None
    dividend = dividend if dividend is not None and dividend.any() else None
    if adjusted is not None and np.isnan(adjusted).all():
        adjusted = None

    if dividend is not None and not stated:
        _require_payments(series, dividend)

    found = "plain"
    if split is not None or dividend is not None:
        found = stated or _kind_of_listed(series, adjusted, split, dividend)
    if adjusted is not None and (split is None or dividend is None):
        # A column that is missing or blank is made up for by the adjusted close.
        implied_split, implied_dividend = _implied(close, adjusted)
        if found == "plain" and (implied_dividend.any() or (implied_split != 1).any()):
            split = implied_split
            dividend = implied_dividend
            found = stated or ("raw" if (split != 1).any() else "split_adjusted")
            for day in np.flatnonzero((split > 0.8) & (split < 1))[:1000]:
                series.doubt("implied_reverse_split", day)
        elif split is None and found == "raw":
            split = np.where(dividend == 0, implied_split, 1.0)
        elif dividend is None and split is not None:
            dividend = np.where(split == 1, implied_dividend, 0.0)

    series.adjustment = found
    if found == "raw" and split is not None:
        fields["split"] = split
    if found in ("raw", "split_adjusted") and dividend is not None:
        fields["dividend"] = dividend
    _warn(series, None if stated else adjusted)


def later_splits(splits: Floats) -> Floats:
    """For each bar, the product of the splits after it."""
    return np.cumprod(splits[::-1], axis=0)[::-1] / splits


def _require_payments(series: Series, dividend: Floats) -> None:
    years = float(np.ptp(series.times)) / (365 * DAY)
    often = np.count_nonzero(dividend) > max(len(dividend) / 2, 10)
    if often and (dividend / series.fields["close"]).sum() > 0.2 * years:
        raise InputError(
            f"{series.source}: most bars have a dividend, which looks like a yield or a yearly "
            "rate; set `adjustment` to adjusted to leave it out, or to raw to pay it on every bar"
        )


def _kind_of_listed(
    series: Series, adjusted: Floats | None, split: Floats | None, dividend: Floats | None
) -> str:
    close = series.fields["close"]
    last_split = 0
    unapplied = None
    if split is not None and len(days := np.flatnonzero(split[1:] != 1) + 1):
        last_split = int(days[-1])
        size = np.log(split[days])
        level = close if adjusted is None else close / adjusted
        drop = np.log(level[days - 1] / level[days])
        if adjusted is not None or np.abs(size).max() > 0.15:  # a smaller one hides in a day's move
            unapplied = np.nansum(drop * size) > (size @ size) / 2
        elif series.from_yfinance:  # which never gives prices as traded
            unapplied = False
    if unapplied:
        return "raw"
    if dividend is None:
        included = unapplied is not None and adjusted is None
    elif adjusted is not None:
        included = bool(np.nanmax(adjusted / close) < np.nanmin(adjusted / close) * (1 + 1e-6))
        included &= bool(dividend[1:].any())
    else:
        # Adjusting for a dividend leaves the prices before it between whole cents.
        before = close[last_split : np.flatnonzero(dividend)[-1]]
        between = np.abs(before - before.round(2)) > 2e-7 * before
        off_cents = between.sum() > 0.8 * len(before)
        included = series.from_yfinance or (off_cents and unapplied is not None)
        included = included and not _drops_by_dividends(close, dividend)
        if included and not off_cents and len(before):
            series.doubt("dividends_guessed", -1)
    return "adjusted" if included else "raw" if unapplied is None else "split_adjusted"


def _drops_by_dividends(close: Floats, dividend: Floats) -> bool:
    """Whether prices fall on the ex-dates by clearly more than they would by chance."""
    moves = close[1:] / close[:-1] - 1
    yields = dividend[1:] / close[:-1]
    if not yields.any() or yields.all():
        return False
    size = float(np.linalg.norm(yields))
    fall = -float(moves @ yields) / size
    return fall > max(size / 2, 4 * float(moves[yields == 0].std()))


def _implied(close: Floats, adjusted: Floats) -> tuple[Floats, Floats]:
    """The splits and dividends that turn the close's returns into the adjusted close's."""
    split = np.ones(len(close))
    dividend = np.zeros(len(close))
    known = np.flatnonzero(adjusted > 0)
    factors = (adjusted / close)[known]
    if factors.max() < factors.min() * (1 + 1e-6):
        return split, dividend
    noise = (_rounding(adjusted[known]) + _rounding(close[known]) + 5e-6).tolist()
    anchor = float(factors[0])
    slack = noise[0]
    for day, factor, error in zip(known.tolist(), factors.tolist(), noise, strict=True):
        step = factor / anchor
        if step < 1 - slack - error and _ends_a_download(close, adjusted, day - 1):
            anchor = factor
            slack = error
            continue
        if 0.97 - slack - error < step <= 1 + slack + error:
            continue
        if not 1 < step < 1.2:
            growth = max(step, 1 / step)
            simple = float(Fraction(growth).limit_denominator(4))
            if abs(growth / simple - 1) < 0.02 and simple > 1:
                split[day] = simple if step > 1 else 1 / simple
            elif step < 1:
                split[day] = step
        if step / split[day] > 1 + slack + error:
            dividend[day] = close[day] * (step / split[day] - 1)
        anchor = factor
        slack = error
    return split, dividend


def _ends_a_download(close: Floats, adjusted: Floats, day: int) -> bool:
    """Each download adjusts up to its own last day, so the next one begins on another scale."""
    return bool(close[day] == adjusted[day] and close[day + 1] < 1.2 * close[day])


def _rounding(prices: Floats) -> Floats:
    """The relative error that writing these prices may have caused."""
    if not np.allclose(prices, prices.round(1), 1e-13, 0):  # figures that round are exact ones
        for decimals in range(2, 9):
            if np.allclose(prices, prices.round(decimals), 1e-13, 0):
                return 0.5 * 10.0**-decimals / prices
    return np.zeros(len(prices))


def _warn(series: Series, adjusted: Floats | None) -> None:
    fields = series.fields
    close = fields["close"]
    growth = ((close + fields.get("dividend", 0.0)) * fields.get("split", 1.0))[1:] / close[:-1]
    for day in np.flatnonzero((growth < 0.55) | (growth > 1.85))[:1000]:
        if np.abs(_COMMON_SPLITS - abs(np.log(growth[day]))).min() < 0.07:
            series.doubt("unlisted_split", day + 1, f" ({growth[day] - 1:+.0%})")
        elif not 0.2 < growth[day] < 5:
            series.doubt("huge_move", day + 1)
    if adjusted is not None:
        for day in np.flatnonzero(np.abs(growth * adjusted[:-1] / adjusted[1:] - 1) > 0.1)[:1000]:
            series.doubt("conflict", day + 1)
