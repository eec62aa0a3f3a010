import numpy as np
import pandas as pd
import pytest

import eigentape
from eigentape.config.plugins import registered
from helpers import eventful

SVR = {"window": 8, "train": 60, "refit": 80, "components": 3}
SMALL = {
    "aica_svr": SVR,
    "blend": {"of": [{"type": "ma", "fast": 3, "slow": 12}], "volatility": 0.1, "window": 20},
    "buy_and_hold": {},
    "fixed_weights": {"every": "week"},
    "gauss_bayes": {"window": 10, "decay": 0.9},
    "ica_cca_svr": SVR,
    "ma": {"fast": 3, "slow": 12},
    "mica_svr": SVR,
    "min_variance": {"window": 20, "every": "bar"},
    "pca_hmm": {"window": 40, "max_states": 3},
    "rd": {"window": 30, "decay": 0.9},
    "risk_parity": {"window": 20, "every": "week"},
    "unconditional": {"window": 10, "decay": 0.9},
}
VARIANTS = [
    ("rd", {"components": "auto", "predictors": ["volume", "SYN1"]}),
    ("pca_hmm", {"noise": "auto", "bars": "weekly", "window": 20}),
]


def test_every_built_in_strategy_is_covered():
    assert set(SMALL) == {
        n for n, p in registered(eigentape.Strategy).items() if p.module.startswith("eigentape.")
    }


@pytest.mark.parametrize(("kind", "more"), [*((kind, {}) for kind in SMALL), *VARIANTS])
def test_changing_the_data_after_a_date_changes_nothing_up_to_it(kind, more):
    real = eventful(5, length=220)
    cut = pd.Timestamp("2000-08-09")
    changed, later = real.copy(), real["date"] > cut
    scale = np.random.default_rng(0).uniform(0.7, 1.3, (later.sum(), 1))
    changed.loc[later, ["open", "high", "low", "close", "volume"]] *= scale
    # The next open stays, so that its fills show what was decided at the cut.
    next_day = cut + pd.Timedelta(days=1)
    changed.loc[real["date"] == next_day, "open"] = real["open"]
    changed["high"] = changed[["open", "high"]].max(axis=1)
    changed["low"] = changed[["open", "low"]].min(axis=1)
    changed.loc[real["date"] > next_day, "dividend"] = 0.1
    changed = changed[(real["date"] <= next_day) | (changed["symbol"] != "SYN2")]

    config = {
        "feed": {"adjustment": "raw"},
        "strategies": [{"type": kind} | SMALL[kind] | more],
        "broker": {"slippage_bps": 0},  # it is bounded by the range
        "save_forecasts": True,
    }
    a, b = eigentape.run(config, data=real), eigentape.run(config, data=changed)
    assert a.summary["strategies"][kind]["status"] == "ok"
    assert not a.equity.equals(b.equity)
    forecasts_prices = kind not in ("buy_and_hold", "fixed_weights", "min_variance", "risk_parity")
    assert not forecasts_prices or (a.forecasts["time"] <= cut).sum() > 20
    pd.testing.assert_frame_equal(a.equity[:cut], b.equity[:cut], check_exact=True)
    for name, known in (
        ("fills", lambda table: table[table["time"] <= next_day]),
        ("series", lambda table: table[table["time"] <= cut]),
        ("orders", lambda table: table[table["ended"] <= next_day]),
        ("forecasts", lambda table: table[table["time"] <= cut].drop(columns="actual")),
    ):
        first, second = (known(getattr(r, name)).reset_index(drop=True) for r in (a, b))
        pd.testing.assert_frame_equal(first, second, check_exact=True, check_dtype=False)
