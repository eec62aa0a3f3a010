"""A blend against its parts, run alone."""

import numpy as np
import pytest

import eigentape
from eigentape import Strategy
from helpers import made_up, scores

FREE = {"commission_bps": 0, "slippage_bps": 0, "fractional": True}
FEED = {"type": "synthetic", "symbols": 3, "length": 500}
MA = {"type": "ma", "fast": 3, "slow": 12, "short": True}


def run(*strategies, feed=FEED, **broker):
    return eigentape.run({"feed": feed, "broker": FREE | broker, "strategies": list(strategies)})


@pytest.mark.parametrize("fill", ["next_open", "next_close", "same_close"])
@pytest.mark.parametrize("bars", ["daily", "weekly"])
def test_a_blend_of_one_is_that_strategy(fill, bars):
    part = MA | {"bars": bars}
    result = run(part, {"type": "blend", "of": [part]}, fill=fill)
    assert result.equity["blend"].to_numpy() == pytest.approx(result.equity["ma"], rel=1e-9)
    assert (
        scores(result, "blend")["parts"]["blend/ma"]["forecast"] == scores(result, "ma")["forecast"]
    )
    assert scores(result, "blend")["forecast"]["count"] == scores(result, "ma")["forecast"]["count"]


def test_opposite_parts_net_to_nothing_and_others_to_their_sum():
    assert not scores(run({"type": "blend", "of": [MA, MA], "weights": [0.5, -0.5]}), "blend")[
        "fills"
    ]
    parts = [
        {"type": "fixed_weights", "weights": w} for w in ({"SYN1": 1}, {"SYN1": -0.5, "SYN2": 0.5})
    ]
    netted = {"type": "fixed_weights", "weights": {"SYN1": 0.4, "SYN2": 0.2}}
    result = run({"type": "blend", "of": parts, "weights": [0.6, 0.4]}, netted)
    assert result.equity["blend"].to_numpy() == pytest.approx(result.equity["fixed_weights"])


def test_a_parts_stop_is_followed_at_the_next_open():
    class Stopped(Strategy):
        def on_bars(self, ctx):
            if ctx.bars.time.day == 3:
                ctx.order("A", 100, stop_loss=95)

    data = made_up(symbols=["A"], length=6)
    data[["open", "high", "low", "close"]] = np.array([100, 100, 100, 94, 92, 90])[:, None].repeat(
        4, 1
    )
    config = {"broker": FREE, "strategies": [{"type": "blend", "of": [Stopped]}]}
    found = eigentape.run(config, data=data).fills.query("strategy == 'blend'")
    assert found[["quantity", "price"]].to_numpy() == pytest.approx(
        np.array([[100, 100], [-100, 92]])
    )


def test_volatility_is_met_and_inverse_volatility_evens_out_risk():
    feed = FEED | {"length": 2000, "volatility": 0.02}
    result = run({"type": "blend", "of": [MA], "volatility": 0.1}, feed=feed)
    assert scores(result, "blend")["volatility"] == pytest.approx(0.1, rel=0.1)
    parts = [{"type": "fixed_weights", "weights": w} for w in ({"SYN1": 1}, {"SYN2": 0.25})]
    result = run(
        {"type": "blend", "of": parts, "weights": "inverse_volatility", "window": 500}, feed=feed
    )
    values = result.positions.query("strategy == 'blend'")["value"]
    assert values.iloc[0] / values.iloc[1] == pytest.approx(1, rel=0.25)


def test_a_part_that_fails_fails_the_blend():
    class Broken(Strategy):
        def on_bars(self, ctx):
            raise KeyError("oops")

    found = scores(run({"type": "blend", "of": [MA, Broken]}), "blend")
    assert found["status"] == "failed"
    assert "blend/Broken failed" in found["error"]
