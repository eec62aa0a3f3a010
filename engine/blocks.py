"""Takes a runner through many steps at once, where Python has nothing to do between them.

The kernels and their order are those of `Simulation.step`. Only the loop around them is compiled.
"""

import numpy as np

from eigentape.engine.bars import wrap
from eigentape.engine.clock import to_text
from eigentape.engine.compiled_strategy import CompiledStrategy, driver_of
from eigentape.engine.hours import Hours
from eigentape.engine.market import StepBlock
from eigentape.engine.runner import Runner
from eigentape.engine.strategy import Strategy

_NO_TARGETS = np.empty((0, 0))
_NONE = np.empty(0, bool)


class Holder(Strategy):
    """A plain strategy that sets only targets, and is mostly idle."""

    def _is_idle(self) -> bool:
        """Whether `on_bars` would do nothing until something is booked on its account."""
        return False


def can_take_blocks(runner: Runner) -> bool:
    strategy = runner.strategy
    kind = type(strategy)
    account = runner.account
    needs_python = (
        *(runner.hook, runner.wants_fills, runner.period, runner.parts, runner.has_cost_model),
        *(account.terms.deposit, account.rates.named, kind.on_stop is not Strategy.on_stop),
    )
    only_its_step = kind.on_bars is CompiledStrategy.on_bars
    return not any(needs_python) and (only_its_step or Holder in kind.__bases__)


def take_block(runner: Runner, block: StepBlock, hours: Hours) -> None:
    if isinstance(runner.strategy, CompiledStrategy):
        _follow_its_step(runner, runner.strategy, block)
    elif runner.ctx.trading:
        assert isinstance(runner.strategy, Holder)
        _wake_on_entries(runner, runner.strategy, block, hours)


def _follow_its_step(runner: Runner, strategy: CompiledStrategy, block: StepBlock) -> None:
    account = runner.account
    trading = runner.ctx.trading
    steps = len(block.times)
    if runner.failure or account.ruined:
        if trading:
            account.follow(block, 0, steps, _NO_TARGETS, _NONE, False)
        runner.forecasts.follow(block, np.empty((0, 0, 0)))
        return
    driver = driver_of(strategy, len(runner.ctx.symbols))
    decided = driver.run(block.times, block.bars, None, trading, 0.0)
    alive = steps
    if trading:
        account.follow(block, 0, steps, decided.targets, decided.has_target, not strategy.in_shares)
        if account.ruined:
            alive = int((account.marks["equity"][-steps:] <= 0).argmax())
        runner.forecasts.follow(block, decided.forecasts[:alive])
    else:
        runner.outbox.ordered_in_warmup |= bool((np.abs(decided.targets) > 0).any())
    if decided.error and len(decided.targets) < alive:
        runner.fail(f"on {to_text(int(block.times[len(decided.targets)]))}", decided.error)


def _wake_on_entries(runner: Runner, strategy: Holder, block: StepBlock, hours: Hours) -> None:
    step = 0
    while step < len(block.times):
        idle = strategy._is_idle()  # noqa: SLF001
        end = len(block.times) if idle else step + 1
        step = runner.account.follow(
            block, step, end, _NO_TARGETS, _NONE, False, until_entries=True
        )
        hours.restore(block.hours[step - 1])
        bars = wrap(int(block.times[step - 1]), runner.ctx.symbols, block.bars[step - 1])
        runner.decide(bars, bars)
