import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn import metrics

import eigentape
from eigentape import Bars, Feed, InputError, Strategy
from eigentape.testing import simulate
from helpers import eventful, fills, made_up, play, scores


class Spy(Strategy):
    def on_start(self, ctx):
        self.seen, self.past, self.events = [], [], ["start"]

    def on_bars(self, ctx):
        self.seen.append(ctx.bars)
        self.past.append(ctx.history("close", 3))

    def on_stop(self, ctx):
        self.events.append("stop")


def test_adjusted_prices_start_at_the_first_close_and_carry_actions_forward():
    spy = Spy()
    simulate(
        spy,
        {
            "A": [
                None,
                {"close": 100, "split": 3},
                {"close": 51, "split": 2},
                None,
                {"close": 50, "dividend": 1},
                55,
            ],
            "B": [1] * 6,
        },
    )
    np.testing.assert_allclose(
        [bars.adjusted[0] for bars in spy.seen], [np.nan, 100, 102, np.nan, 102, 112.2]
    )
    assert spy.events == ["start", "stop"]


def test_history_is_oldest_first_and_stays_true_once_handed_out():
    spy = Spy()
    simulate(spy, {"A": list(range(1, 101))})
    assert [past[:, 0].tolist() for past in spy.past] == [
        list(range(max(n - 2, 1), n + 1)) for n in range(1, 101)
    ]


def test_history_first_asked_for_late_is_whole_or_an_error():
    seen = []
    play({1100: lambda ctx: seen.append(ctx.history("close", 1000))}, list(range(1, 1102)))
    assert seen[0][:, 0].tolist() == list(range(102, 1102))
    with pytest.raises(ValueError, match="set the strategy's `warmup`"):
        play({1100: lambda ctx: ctx.history("close", 1001)}, list(range(1, 1102)))


def test_what_a_strategy_is_handed_is_read_only_and_leads_to_no_later_price():
    table = made_up(length=60)

    class Snoop(Strategy):
        def on_bars(self, ctx):
            later = table["close"][table["date"] > ctx.bars.time]
            for array in (ctx.bars.close, ctx.bars.adjusted, ctx.history("close", 5)):
                assert not array.flags.writeable
                while array.base is not None:
                    array = array.base
                assert not np.isin(later, array).any()

    assert scores(eigentape.run({"strategies": [Snoop]}, data=table), "Snoop")["status"] == "ok"


def test_on_fill_hears_each_fill_and_may_order():
    class Protect(Strategy):
        def on_bars(self, ctx):
            if ctx.bars.close[0] == 100:
                self.entry = ctx.order("A", 5)

        def on_fill(self, ctx, fill):
            if fill.order == self.entry:
                assert (fill.symbol, fill.time, ctx.positions[0]) == ("A", ctx.bars.time, 5)
                ctx.order("A", -fill.quantity, stop=fill.price - 2)

    assert fills(simulate(Protect(), {"A": [100, 101, 98]})) == [(1, 5, 101), (2, -5, 98)]


def test_a_forecast_from_on_fill_is_refused_as_it_would_be_scored_on_a_known_bar():
    class Hindsight(Strategy):
        def on_bars(self, ctx):
            ctx.order("A", 1)

        def on_fill(self, ctx, fill):
            ctx.forecast(ctx.bars.adjusted)

    with pytest.raises(ValueError, match="in on_bars"):
        simulate(Hindsight(), {"A": [1, 2]})


@pytest.mark.parametrize(
    ("quantity", "exits", "doubted"),
    [
        (1, {"stop_loss": 0.05, "take_profit": 0.1}, True),
        (1, {"stop_loss": 120}, True),
        (-1, {"stop_loss": 80}, True),
        (1, {"stop_loss": 80, "take_profit": 120}, False),
        (-1, {"stop_loss": 120, "take_profit": 80}, False),
        (1, {"limit": 70, "take_profit": 80}, False),
    ],
)
def test_an_exit_that_is_already_passed_gets_a_warning(quantity, exits, doubted):
    result = play(lambda ctx: ctx.order("A", quantity, **exits), [100, 100])
    assert any("not fractions" in warning for warning in result.summary["warnings"]) == doubted


def test_labels_that_are_no_symbols_are_refused_and_a_forecast_can_be_a_mapping():
    with pytest.raises(ValueError, match="unknown symbol 'a'"):
        Bars("2024-01-01", ["A", "B"], close=pd.Series({"b": 200, "a": 10}))
    result = play(lambda ctx: ctx.forecast({"B": [7, 8]}), {"A": [1, 1], "B": [5, 6]})
    assert result.forecasts[["symbol", "forecast"]].values.tolist() == [["B", 7], ["B", 8]]


def test_what_a_run_would_drop_in_silence_is_refused():
    class Fee(eigentape.CostModel):
        def commission(self, *_):
            return 1

    fitted = Spy()
    fitted.model = "fitted"
    with pytest.raises(InputError, match="would lose model"):
        eigentape.run({"feed": "synthetic", "strategies": [fitted]})
    with pytest.raises(InputError, match="cost_model replaces slippage_bps"):
        simulate(Spy(), {"A": [1]}, broker={"cost_model": Fee, "slippage_bps": 10})


def test_a_sunday_evening_is_not_a_sixth_day():
    hours = pd.date_range("2023-01-01 22:00", periods=24 * 70, freq="h")
    hours = hours[(hours + pd.Timedelta(hours=2)).day_of_week < 5]
    result = simulate(Spy(), {"A": [1] * len(hours)}, times=hours)
    assert result.summary["periods_per_year"] == 252 * 24


def test_a_week_is_built_from_its_days_in_the_shares_that_it_ends_with():
    spy = Spy(bars="weekly")
    days = [
        (100, 104, 98, 102, 10, 2),
        None,
        (51, 53, 50, 52, 30, 0, 2),
        (52, 52, 48, 50, 5),
        51,
        60,
    ]
    simulate(spy, {"A": days})
    (week,) = spy.seen  # the second week is not over
    assert week.time == pd.Timestamp("2024-01-05")
    assert [
        getattr(week, name)[0] for name in ("open", "high", "low", "close", "dividend", "split")
    ] == [50, 53, 48, 51, 1, 2]


@pytest.mark.parametrize("fill", ["next_open", "next_close", "same_close"])
def test_weekly_fills_are_the_same_with_or_without_a_calendar(fill):
    import exchange_calendars

    table = eventful(1, length=400)
    table = table[
        table["date"].isin(exchange_calendars.get_calendar("XNYS", "2000", "2002").sessions)
    ]
    strategies = [
        {"type": "ma", "fast": 2, "slow": 5, "bars": "weekly", "name": "w"},
        {"type": "ma", "slow": 12},
    ]
    plain, known = (
        eigentape.run(
            {"feed": feed, "broker": {"fill": fill}, "strategies": strategies}, data=table
        )
        for feed in ({}, {"calendar": "NYSE"})
    )
    assert scores(plain, "w")["fills"] > 10
    pd.testing.assert_frame_equal(plain.fills, known.fills)
    pd.testing.assert_frame_equal(plain.equity, known.equity)
    assert plain.summary["strategies"] == known.summary["strategies"]


def test_a_calendar_releases_a_short_week_at_its_last_close():
    table = made_up(start="2024-03-18", length=9)  # to the Thursday before Good Friday
    weekly = {"type": "buy_and_hold", "bars": "weekly"}
    config = {"strategies": [weekly], "trade_from": "2024-03-25"}
    assert eigentape.run(config, data=table).orders.empty
    assert len(eigentape.run(config | {"feed": {"calendar": "XNYS"}}, data=table).orders) == 1


def test_all_start_together_once_the_slowest_is_warm_and_the_benchmark_with_them():
    table = made_up(length=100)
    strategies = [{"type": "ma", "slow": 20}, {"type": "ma", "slow": 60, "name": "slow"}]
    result = eigentape.run({"strategies": strategies}, data=table)
    assert result.equity.index[0] == table["date"][59]
    assert (result.equity.iloc[0] == 1e6).all()
    assert result.fills["time"].min() == table["date"][60]
    assert scores(result, "ma")["forecast"]["count"] == 40
    expected = table["close"][99] / table["open"][60] - 1
    assert scores(result, "buy_and_hold")["total_return"] == approx(expected, abs=1e-3)


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(InputError, match="rd needs 701 bars to warm up and has 100"):
        eigentape.run({"strategies": ["rd"]}, data=made_up(length=100))
    with pytest.raises(
        InputError, match="trade_from is 2030-01-01, but the data ends on 2000-05-19"
    ):
        eigentape.run({"strategies": ["ma"], "trade_from": "2030-01-01"}, data=made_up(length=100))


def test_a_start_before_the_warm_up_ends_is_said():
    result = eigentape.run(
        {"strategies": ["ma"], "trade_from": "2000-01-04"}, data=made_up(length=100)
    )
    assert "ma needs 50 bars to warm up and has 2" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("spacing", "factor"), [("B", 262), ("D", 365), ("W-FRI", 52), ("MS", 12), ("h", 8760)]
)
def test_sharpe_is_annualised_by_the_spacing_of_the_data(spacing, factor):
    closes = made_up(length=400)["close"].tolist()
    result = play(
        lambda ctx: ctx.target_weights([1]),
        closes,
        pd.date_range("1990-01-01", periods=400, freq=spacing),
    )
    returns = result.equity["strategy"].pct_change()
    assert result.summary["periods_per_year"] == factor
    assert scores(result)["sharpe"] == approx(returns.mean() / returns.std() * factor**0.5)


def test_exposure_and_turnover_on_paper():
    result = play(
        {0: lambda ctx: ctx.order("A", 50), 2: lambda ctx: ctx.order("A", -50)}, [100] * 5
    )
    assert (scores(result)["exposure"], scores(result)["turnover"]) == (0.25, 1.0 / 4 * 252)


def test_forecasts_are_scored_beside_their_baselines_on_a_symbols_own_bars():
    script = {
        0: lambda ctx: ctx.forecast([[101], [99]], [[1], [1]]),
        1: lambda ctx: ctx.forecast([[101], [np.nan], [120]]),
    }
    result = play(script, [100, 102, None, 104, 104, 90])
    found = scores(result)["forecast"]
    assert result.forecasts["actual"].tolist() == [102, 104, 104, 90]
    assert [h["direction"] for h in found["by_horizon"]] == [0.5, 0, 0]
    assert (found["direction"], found["always_up"], found["coverage"]) == (0.25, 0.75, 0.5)
    errors = 0.01**2 + 0.05**2 + (3 / 102) ** 2 + (30 / 102) ** 2
    assert found["mse"] == approx(errors / 4)
    assert found["mse_ratio"] == approx(
        errors / (0.02**2 + 0.04**2 + (2 / 102) ** 2 + (12 / 102) ** 2)
    )


def test_scores_in_money_agree_with_scikit_learn():
    result = eigentape.run({"strategies": ["ma"], "save_forecasts": True}, data=made_up(length=300))
    due = result.forecasts.dropna(subset="actual")
    found = scores(result, "ma")["forecast"]["next_bar"]
    for ours, column in ((found, "forecast"), (found["no_change"], "price")):
        pair = due["actual"], due[column]
        assert ours["r"] == approx(np.corrcoef(*pair)[0, 1])
        assert ours["r2"] == approx(metrics.r2_score(*pair))
        assert ours["mae"] == approx(metrics.mean_absolute_error(*pair))
        assert ours["mape"] == approx(metrics.mean_absolute_percentage_error(*pair))
        assert ours["rmse"] ** 2 == approx(ours["mse"]) == metrics.mean_squared_error(*pair)


def test_what_is_undefined_is_null():
    found = scores(play({}, [100, 101, 102]))
    assert [found[name] for name in ("sharpe", "sortino", "win_rate")] == [None] * 3
    assert found["forecast"]["direction"] is None


def test_the_hash_of_the_data_sees_one_changed_digit():
    table = made_up(symbols=2, length=60)
    changed = table.copy()
    changed.loc[70, "volume"] += 1
    hashes = [
        eigentape.run({"strategies": ["ma"]}, data=t).summary["data"]["hash"]
        for t in (table, table, changed)
    ]
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: Bars("2024-01-01", ["A"], close=[1]), "time must rise"),
        (lambda: Bars("2024-01-02", ["B"], close=[1]), "symbols differ"),
        (lambda: Bars("2024-01-02", ["A"], close=[-1]), "the close of A is -1"),
        (
            lambda: Bars("2024-01-02", ["A"], close=[1, 2]),
            r"feed Faulty failed: .*test_loop.py, line \d+.*one value",
        ),
        (lambda: {"close": 1}, "yields Bars, not dict"),
    ],
)
def test_a_faulty_feed_is_a_clear_error(second, message):
    class Faulty(Feed):
        async def __aiter__(self):
            yield Bars("2024-01-01", ["A"], close=[1])
            yield second()

    with pytest.raises(InputError, match=message):
        eigentape.run({"feed": Faulty, "strategies": ["buy_and_hold"]})


def test_under_same_close_an_order_from_on_fill_fills_at_that_close():
    class Exit(Strategy):
        def on_bars(self, ctx):
            if ctx.bars.close[0] == 100:
                ctx.order("A", 10, limit=200)

        def on_fill(self, ctx, fill):
            if fill.quantity > 0:
                ctx.order("A", -10)

    assert fills(simulate(Exit(), {"A": [100, 101, 102]}, broker={"fill": "same_close"})) == [
        (1, 10, 101),
        (1, -10, 101),
    ]


def test_a_calendar_does_not_end_a_week_of_hours_at_its_last_midnight():
    data = pd.Series(
        np.arange(400.0) + 1, pd.date_range("2024-01-01", periods=400, freq="h"), name="A"
    )
    config = {
        "feed": {"calendar": "24/7"},
        "strategies": [{"type": "buy_and_hold", "bars": "weekly"}],
    }
    assert eigentape.run(config, data=data).fills["time"][0] == pd.Timestamp("2024-01-08")


def test_weekly_files_dated_on_different_days_are_annualised_by_their_steps():
    data = {
        day: pd.Series(1.0, pd.date_range("2020-01-01", periods=100, freq=f"W-{day}"))
        for day in ("MON", "FRI")
    }
    assert (
        eigentape.run({"strategies": ["buy_and_hold"]}, data=data).summary["periods_per_year"]
        == 104
    )


def test_pandas_labels_are_honoured():
    assert Bars("2024-01-01", ["B", "A"], close=pd.Series({"A": 1, "B": 2})).close.tolist() == [
        2,
        1,
    ]
    result = play(lambda ctx: ctx.forecast(pd.Series({"B": 7})), {"A": [1, 1], "B": [5, 6]})
    assert result.forecasts[["symbol", "forecast"]].values.tolist() == [["B", 7]]


def test_a_list_in_the_class_body_is_not_shared():
    class Keeps(Strategy):
        seen = []  # noqa: RUF012

    Keeps().seen.append(1)
    assert Keeps().seen == []


def test_likely_mistakes_are_warned_of():
    class Early(Strategy):
        def on_start(self, ctx):
            ctx.target_weights([1])

        def on_bars(self, ctx):
            pass

    assert (
        "has not traded; what it ordered in the warm-up"
        in simulate(Early(), {"A": [1, 1]}).summary["warnings"][0]
    )
    result = play(
        lambda ctx: [ctx.target_weights({s: 0.5}) for s in "AB"],
        {"A": [1] * 14, "B": [1] + [None] * 12 + [1]},
    )
    warnings = " ".join(result.summary["warnings"])
    assert "several targets" in warnings and "traded again later: B" in warnings
