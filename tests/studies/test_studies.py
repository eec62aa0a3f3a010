import numpy as np
import pandas as pd
import pytest
from pytest import approx

import eigentape
from eigentape import InputError
from eigentape.feeds.files import FilesFeed
from eigentape.studies import origins
from eigentape.studies.run import run_study
from helpers import FREE, cli, made_up, market_data


def study(name, data, out):
    page, _ = run_study(name, FilesFeed(data=data), out, True, None, False)
    assert "<table>" in (out / "report.html").read_text() and page.sections["Figures"]
    return lambda table: pd.read_csv(out / f"{table}.csv")


def test_the_causal_protocol_gives_the_strategys_own_scores():
    closes = made_up(length=520).set_index("date")["close"]
    rows, _ = origins.rolling(closes.to_numpy(), 50, list(range(origins.bars_before(50), 510)))
    found = rows[rows["protocol"] == "causal"].groupby("method").mean(numeric_only=True)
    made = eigentape.run(
        {"strategies": [{"type": "rd", "window": 50}], "save_forecasts": True}, data=closes
    ).forecasts
    made = made[made["time"] < closes.index[510]]
    assert found["error"]["RD, limit 1e2"] == approx(
        10 * (((made["actual"] - made["forecast"]) / made["price"]) ** 2).mean(), rel=1e-4
    )


def test_the_naive_methods_give_the_reference_errors_on_ge():
    closes = pd.read_csv(market_data("stocks/GE.csv"))["Close"].to_numpy()
    rows, _ = origins.fixed_split(closes[-2200:], 20, 2000, 1)
    found = rows.groupby("method").mean().loc[["MA 10", "MA 50", "no change"]]
    assert found["error"].tolist() == approx([0.04163, 0.14629, 0.02478], rel=2e-4)
    assert found["direction"].tolist() == approx([0.491, 0.489, 0.484], abs=6e-4)


def test_rd_gives_the_reference_error_on_ge():
    closes = pd.read_csv(market_data("stocks/GE.csv"), index_col=0, parse_dates=True)["Close"]
    config = {"strategies": ["rd"], "trade_from": closes.index[-2010], "save_forecasts": True}
    made = eigentape.run(config, data=closes[-2720:]).forecasts
    made = made[made["time"] < closes.index[-10]]
    forecast, actual = (made[name] / made["price"] - 1 for name in ("forecast", "actual"))
    assert 10 * ((forecast - actual) ** 2).mean() == approx(0.03609, rel=0.02)
    assert (forecast * actual > 0).mean() == approx(0.511, abs=0.005)


def test_overlap_alone_makes_a_random_walk_look_predictable(tmp_path):
    table = study("rd", made_up(symbols=2, length=1300), tmp_path)("direction-all").set_index(
        "method"
    )
    assert table["overlapping"]["RD, limit 1e4"] > 0.68 > 0.6 > table["causal"]["RD, limit 1e4"]
    assert table["published"]["RD, limit 1e4"] == 0.8


def test_the_preprints_fixed_split_finds_a_cycle(tmp_path):
    made_up(kind="cycle", length=2500).to_csv(tmp_path / "A.csv", index=False)
    done = cli("study", "rd-preprint", "--quick", "--data", "A.csv", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0 and "published" in done.stdout
    table = pd.read_csv(tmp_path / "out" / "error.csv").set_index("method")
    assert table["ours"]["RD, limit 1e4"] < 0.4 * table["no change"].iloc[0]


def test_the_pca_hmm_study_trades_as_the_strategy_does(tmp_path):
    data = made_up(kind="regimes", symbols=8, length=500)
    runs = study("pca-hmm", data, tmp_path)("runs").query(
        "noise == 0.3 and seed == 1 and terms == 'ideal'"
    )
    strategies = [
        {
            "type": "pca_hmm",
            "name": s,
            "signal": s,
            "bars": "weekly",
            "window": 66,
            "noise": 0.3,
            "criterion": "states",
        }
        for s in ("raw", "excess")
    ]
    start = pd.read_csv(tmp_path / "factors.csv")["time"][0]
    broker = FREE | {"fill": "same_close", "fractional": True}
    result = eigentape.run(
        {"strategies": strategies, "broker": broker, "trade_from": start, "seed": 1}, data=data
    )
    np.testing.assert_allclose(runs["sharpe"], result.table["sharpe"])


def test_the_svr_study_stands_beside_no_change(tmp_path):
    data = made_up(kind="cycle", length=240, volatility=0.002)
    table = (
        study("ica-cca-svr", data, tmp_path)("scores-1")
        .fillna({"source": ""})
        .set_index(["model", "source"])["RMSE"]
    )
    assert table["no change", ""] == approx((data["close"].diff()[-60:] ** 2).mean() ** 0.5)
    assert table["ICA-CCA-SVR", "return"] < table["no change", ""]


@pytest.mark.parametrize("name", ["rd", "rd-preprint", "pca-hmm", "ica-cca-svr"])
def test_too_little_data_says_how_much_is_needed(name, tmp_path):
    with pytest.raises(InputError, match="this study needs"):
        study(name, made_up(length=100), tmp_path)
