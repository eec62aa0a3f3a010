"""Takes a simulation through all of a feed's steps, many at once where its strategies allow."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterable, Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice, repeat
from time import monotonic

import numpy as np

from eigentape.engine.bars import Bars, RawBars, wrap
from eigentape.engine.blocks import can_take_blocks, take_block
from eigentape.engine.clock import Times
from eigentape.engine.compiled_strategy import CompiledStrategy
from eigentape.engine.cores import spare_cores
from eigentape.engine.errors import InputError
from eigentape.engine.hours import Hours
from eigentape.engine.jit import DISABLED
from eigentape.engine.loop import Simulation
from eigentape.engine.market import Batch, StepBlock
from eigentape.engine.runner import Runner

YIELD_INTERVAL = 0.05  # seconds between the event loop's turns, for Ctrl-C and heartbeats
OBSERVE_EVERY = 250  # observers also get a turn about this often, however fast the run
_STRETCH_CELLS = 500_000  # steps times symbols, between two chances to pause
_FEW_SYMBOLS = 50  # with more, a step's Python costs little beside its kernels


async def replay(
    feed: AsyncIterable[Bars | Batch],
    begin: Callable[[Bars], Simulation],
    observe: Callable[[Simulation], None] = lambda _: None,
) -> Simulation:
    """Runs a feed to its end. `begin` makes the simulation once the symbols are known."""
    simulation = None
    next_look = OBSERVE_EVERY
    next_yield = monotonic() + YIELD_INTERVAL
    async for item in feed:
        if simulation is None:
            simulation = begin(item.bars_at(0) if isinstance(item, Batch) else item)
        with contextlib.closing(_steps(simulation, item)) as steps:
            for _ in steps:
                if monotonic() > next_yield:
                    observe(simulation)
                    await asyncio.sleep(0)
                    next_yield = monotonic() + YIELD_INTERVAL
                elif simulation.market.steps >= next_look:
                    observe(simulation)
                    next_look = simulation.market.steps + OBSERVE_EVERY
    if simulation is None:
        raise InputError("the feed has no bars")
    simulation.finish()
    simulation.require_started()
    return simulation


def run_through(simulation: Simulation, items: Iterable[Bars | Batch]) -> None:
    for item in items:
        deque(_steps(simulation, item), maxlen=0)
    simulation.finish()


def _steps(simulation: Simulation, item: Bars | Batch) -> Generator[None, None, None]:
    """Yields wherever the run may pause."""
    if not isinstance(item, Batch):
        simulation.step(item)
        yield
        return
    first = simulation.market.steps
    able = [runner for runner in simulation.runners if can_take_blocks(runner)]
    if able == simulation.runners:
        yield from _all_in_blocks(simulation, item)
    done = simulation.market.steps - first
    rest = map(wrap, item.times[done:].tolist(), repeat(item.symbols), item.values[done:])
    if able and able != simulation.runners and len(item.symbols) <= _FEW_SYMBOLS:
        yield from _some_in_blocks(simulation, able, rest)
    yield from map(simulation.take, map(simulation.admit, rest))


def _all_in_blocks(simulation: Simulation, batch: Batch) -> Iterator[None]:
    """Until bars overlap, when orders may have to wait for a bar that is under way."""
    market = simulation.market
    done = 0
    while done < len(batch.times) and not market.hours.any_mid_bar[0]:
        before = market.steps
        _take_stretch(simulation, batch, done)
        if market.steps == before:
            simulation.step(batch.bars_at(done))  # which refuses them, and says why
        elif market.hours.any_mid_bar[0]:
            simulation.take(simulation.latest)
        done += market.steps - before
        yield


def _take_stretch(simulation: Simulation, batch: Batch, first: int) -> None:
    """Takes a few blocks.

    With many symbols, a second thread takes the compiled strategies through each block while this
    one admits the next. The two share nothing but the block, which is read-only.
    """
    market = simulation.market
    symbols = len(batch.symbols)
    alike = _steps_alike(simulation, batch.times[first:])
    end = first + max(min(alike, _STRETCH_CELLS // symbols), 1)
    wide = alike > 1 and symbols > _FEW_SYMBOLS and spare_cores() > 1 and not DISABLED
    aside = [r for r in simulation.runners if wide and isinstance(r.strategy, CompiledStrategy)]
    here = [runner for runner in simulation.runners if runner not in aside]
    busy: list[Future[None]] = []
    with ThreadPoolExecutor(1) as thread:
        while first < end and not market.hours.any_mid_bar[0]:
            block = market.admit_many(batch, first, end - first)
            if not len(block.times):
                break
            first += len(block.times)
            simulation.latest = wrap(market.time, market.symbols, block.bars[-1])
            if not alike:
                simulation.start_if_due()
            for future in busy:
                future.result()
            if len((block := _without_overlap(block, market.hours)).times):
                busy = [thread.submit(take_block, each, block, market.hours) for each in aside]
                _take_block(here, block, market.hours)
    for future in busy:
        future.result()


def _steps_alike(simulation: Simulation, times: Times) -> int:
    """How many of these come before the start, or else all if it is past."""
    if simulation.started is not None:
        return len(times)
    if simulation.settings.trade_from is not None:
        return int(np.searchsorted(times, simulation.settings.trade_from))
    cold = max(runner.warmup for runner in simulation.runners) - 1 - simulation.market.steps
    return min(max(cold, 0), len(times))


def _some_in_blocks(
    simulation: Simulation, able: list[Runner], steps: Iterator[RawBars]
) -> Iterator[None]:
    """The others go step by step, and these follow a block later. It ends if bars overlap."""
    market = simulation.market
    overlap = market.hours.any_mid_bar
    while simulation.started is None and (raw := next(steps, None)):
        simulation.step(raw)
        yield
    bars = None
    while not overlap[0]:
        before = market.steps
        simulation.set_aside(able)
        try:
            for bars in map(simulation.admit, islice(steps, market.begin_block())):
                if overlap[0]:
                    break
                simulation.take(bars)
                yield
        finally:  # after Ctrl-C too, so that all accounts end on the same bar
            simulation.set_aside([])
            block = _without_overlap(market.current_block(), market.hours)
            if len(block.times):
                _take_block(able, block, market.hours)
        if market.steps == before:
            return
        if overlap[0] and bars:
            simulation.take(bars)


def _without_overlap(block: StepBlock, hours: Hours) -> StepBlock:
    """If a bar is under way in its last step, that one has to be taken by itself."""
    return block.first(max(len(block.times) - bool(hours.any_mid_bar[0]), 0))


def _take_block(runners: list[Runner], block: StepBlock, hours: Hours) -> None:
    now = hours.snapshot()
    overlap = bool(hours.any_mid_bar[0])
    hours.any_mid_bar[0] = False
    for runner in runners:
        take_block(runner, block, hours)
    hours.restore(now)
    hours.any_mid_bar[0] = overlap
