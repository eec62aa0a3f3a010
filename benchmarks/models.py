"""RD and PCA+HMM, whole runs through the loop, against their textbook forms on one core."""

import logging
import warnings
from functools import partial

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

import eigentape
from eigentape.engine.cores import usable_cores
from eigentape.strategies.pca_hmm import PcaHmm
from measuring import made_up, one_core, report, require, timed

WINDOW, HORIZON, ROWS, FORECASTS = 350, 10, 342, 2000
WEEKS, TRAINING, NOISE, STATES = 100, 520, 0.15, range(2, 9)


def textbook_rd(prices, limit):
    rows = sliding_window_view(prices, WINDOW + HORIZON)[-ROWS:]
    rows = np.delete(rows / rows[:, [WINDOW - 1]], WINDOW - 1, axis=1)
    weights, mean = 0.98 ** np.arange(ROWS)[::-1], rows.mean(axis=0)
    scaled = (rows - mean) * np.sqrt(weights / weights.sum())[:, None]
    sigma, y, z = scaled.T @ scaled, slice(-HORIZON), slice(-HORIZON, None)
    values, vectors = np.linalg.eigh(sigma)
    for size in range((values >= values[-1] / limit).sum(), 0, -1):
        leading = vectors[y, -size:]
        projection = np.linalg.solve(leading.T @ leading, leading.T)
        ww = projection @ sigma[y, y] @ projection.T
        spread = np.linalg.eigvalsh(ww)
        if spread[-1] <= limit * spread[0]:
            break
    w = projection @ (prices[-WINDOW:-1] / prices[-1] - mean[y])
    return (mean[z] + sigma[z, y] @ projection.T @ np.linalg.solve(ww, w)) * prices[-1]


def rd(closes):
    closes = closes[-(WINDOW + HORIZON + ROWS - 2 + FORECASTS) :]
    prices, origins = closes.to_numpy(), range(len(closes) - FORECASTS, len(closes), 4)
    for limit in (1e2, 1e4):
        config = {"strategies": [{"type": "rd", "max_condition": limit}], "save_forecasts": True}
        eigentape.run(config, data=closes[:720])
        with one_core():
            ours, result = timed(lambda config=config: eigentape.run(config, data=closes))
            theirs, paths = timed(
                lambda limit=limit: [textbook_rd(prices[: t + 1], limit) for t in origins]
            )
        found = result.forecasts["forecast"].to_numpy().reshape(-1, HORIZON)[::4]
        apart = np.median(np.abs(found - paths) / prices[origins, None])
        require(apart < 1e-5, "RD's forecasts")
        agreement = f"median difference {apart:.0e} of the price"
        report(
            f"RD, limit {limit:,.0f}, a forecast",
            "full `eigh`",
            theirs / len(origins),
            ours / FORECASTS,
            agreement,
        )


def rd_on_all_cores():
    config = {"feed": {"type": "synthetic", "symbols": 20, "length": 1400}, "strategies": ["rd"]}
    with one_core():
        alone, first = timed(lambda: eigentape.run(config))
    together, second = timed(lambda: eigentape.run(config))
    require(first.equity.equals(second.equity), "RD on several cores")
    report(
        f"RD, 20 symbols, {usable_cores()} cores", "itself on one", alone, together, "same equity"
    )


def textbook_hmm(closes):
    from hmmlearn.hmm import GaussianHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    returns, likelihoods = closes.pct_change().to_numpy()[1:], []
    for end in range(len(returns) - WEEKS + 1, len(returns) + 1):
        window = returns[end - TRAINING : end]
        standardised = (window - window.mean(axis=0)) / window.std(axis=0)
        values, vectors = np.linalg.eigh(standardised.T @ standardised)
        count = (np.cumsum(values[::-1]) < (1 - NOISE) * values.sum()).sum() + 1
        factors, week = standardised @ vectors[:, -count:], []
        for states in STATES:
            try:
                week.append(
                    GaussianHMM(states, "diag", n_iter=100, random_state=0)
                    .fit(factors)
                    .score(factors)
                )
            except ValueError:  # a state that it emptied
                week.append(np.nan)
        likelihoods.append(week)
    return np.array(likelihoods)


def pca_hmm(closes):
    closes, found = closes[-(TRAINING + WEEKS) :], []

    class Watched(PcaHmm):
        def _record(self, ctx, noise, outlook):
            found.append([fit.log_likelihood for fit in self._models[noise][0].fits.values()])

    config = {"strategies": [{"type": Watched, "noise": NOISE}]}
    eigentape.run(config, data=closes[: TRAINING + 3])
    found.clear()
    with one_core(), warnings.catch_warnings(action="ignore"):
        ours, _ = timed(lambda: eigentape.run(config, data=closes))
        theirs, likelihoods = timed(lambda: textbook_hmm(closes))
    gain = pd.DataFrame(found - likelihoods)
    require(
        gain.mean(axis=None) > 0,
        f"our log-likelihoods are lower, by size: {gain.mean().round().tolist()}",
    )
    agreement = f"log-likelihood {gain.mean(axis=None):+.0f} on average,"
    agreement += f" {gain.mean().min():+.1f} for the worst size"
    report(
        f"PCA+HMM, {WEEKS} weeks, {closes.shape[1]} symbols", "hmmlearn", theirs, ours, agreement
    )


def main(data):
    if data:
        read = partial(pd.read_csv, index_col=0, parse_dates=True)
        one, many = read(data / "stocks" / "GE.csv")["Close"], read(data / "sp500-weekly.csv")
    else:
        one, many = made_up(1, 3000)["Close", "SYN1"], made_up(432, 620)["Close"]
    rd(one)
    rd_on_all_cores()
    pca_hmm(many)
