"""`eigentape sweep`: plans the trials, has them run, and writes the ranking."""

import contextlib
import functools
import hashlib
import logging
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eigentape import __version__
from eigentape.config.model import Config
from eigentape.engine.blocks import can_take_blocks
from eigentape.engine.clock import to_text
from eigentape.engine.errors import InputError
from eigentape.engine.loop import Simulation
from eigentape.engine.periods import MONTH
from eigentape.engine.runner import Runner
from eigentape.feeds.table import Table
from eigentape.parallel.portable import PortableSetup, digest
from eigentape.parallel.workers import Threads, Workers
from eigentape.report import terminal
from eigentape.report.sweep_page import sweep_page
from eigentape.results import folder
from eigentape.results.caveats import about_the_data, assumptions
from eigentape.results.records import SUMMARY, stored_notices
from eigentape.results.storage import strict, write_json, write_table, write_text
from eigentape.results.summary import heading
from eigentape.sweeps.ranking import rank
from eigentape.sweeps.space import Point, read_space
from eigentape.sweeps.store import STORE, Store, StoreOnDisk
from eigentape.sweeps.trials import TrialResult, results_of, run_trials, simulate

log = logging.getLogger("eigentape")

MAX_MARKS = 200_000_000  # trials by bars
_QUICK = 20_000_000  # trials by bars by symbols, which compiled steps take in a few seconds
_BATCH = 25  # trials in one pass; more would save little, and lose more to an interruption


def run_sweep(
    config: Config, out: Path | None, pool: Workers, overwrite: bool = False
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Its summary and its tables."""
    resuming = out is not None and (out / STORE).exists() and not overwrite
    config.require_strategies()
    section, name, points = read_space(config)
    with contextlib.ExitStack() as stack:
        if out and not resuming:
            stack.enter_context(folder.claimed(out, overwrite))
        feed, table = config.load()
        portable = PortableSetup.of(config, name, feed.calendar)
        start, refused, in_blocks = _plan(portable, points, table, section.folds)
        portable = replace(portable, settings=replace(portable.settings, trade_from=start))
        benchmark = replace(
            PortableSetup.of(config, config.benchmark, None), settings=portable.settings
        )
        sources = portable.own_sources()
        identity = {
            "config": [
                portable.strategy,
                portable.broker,
                asdict(portable.settings),
                section.folds,
            ],
            "trials": points,
            "data": _digest(table),
            "code": [__version__, digest(sources), *portable.class_code()],
        }
        if pool.remote:
            portable = replace(portable, sources=sources)
        elif in_blocks and not table.extras and len(points) * table.values[:, 0].size < _QUICK:
            pool = stack.enter_context(Threads(pool.count))
        if out and not resuming:
            folder.clear(out)
            write_json(out / SUMMARY, heading("sweep", complete=False))
        with (
            contextlib.closing(StoreOnDisk(out, identity) if out else Store()) as store,
            ThreadPoolExecutor(1) as aside,
        ):
            store.add(refused)
            holding = aside.submit(simulate, benchmark, table, [{}])
            try:
                _run(pool, store, portable, table, points, section.folds)
            except KeyboardInterrupt:
                if out:
                    log.warning("Stopped. To go on, give the same command with --out %s", out)
                raise
    results = [store.results[n] for n in range(len(points))]
    held = holding.result()
    (base,) = results_of(held, section.folds)
    tables, found = rank(points, results, base, table.times, section.folds, held.periods_per_year())
    summary = heading("sweep", complete=True) | {"strategy": name, "benchmark": config.benchmark}
    summary |= found | {
        "data": {
            "symbols": len(table.symbols),
            "synthetic": feed.status.synthetic,
            "hash": held.market.fingerprint(),
            "end": to_text(int(table.times[-1])),
        },
        **stored_notices([*assumptions(config), *about_the_data(held, feed.status)]),
    }
    summary = strict(summary)
    if out:
        folder.write_config(out, config.describe() | {"sweep": section.model_dump()})
        _write(out, summary, tables)
    return summary, tables


def _digest(table: Table) -> str:
    hashed = hashlib.sha256(np.ascontiguousarray(table.values).data)
    for name, values in table.extras.items():
        hashed.update(name.encode() + values.tobytes())
    hashed.update(repr(table.symbols).encode() + table.times.tobytes())
    return hashed.hexdigest()


def _write(out: Path, summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    for title, table in tables.items():
        write_table(out / f"{title}.csv", table)
    write_text(out / "report.html", sweep_page(summary, tables).render())
    write_json(out / SUMMARY, summary)


def _plan(
    portable: PortableSetup, points: list[Point], table: Table, folds: int
) -> tuple[int, dict[int, TrialResult], bool]:
    """The start that all trials share, those that cannot run, and whether all are compiled."""
    if len(points) * len(table.times) > MAX_MARKS:
        raise InputError(f"trials times bars is over the limit of {MAX_MARKS:,}")
    times = table.times
    needed = 4 * (folds + 1)
    firsts = functools.cache(lambda period: period.firsts(times) if period else range(len(times)))

    def warm_at(runner: Runner) -> int:
        starts = firsts(runner.period)
        if runner.period is MONTH:  # it starts at a month's last bar
            starts = np.array(starts[1:]) - 1
        needed = max(runner.warmup, 1)
        return int(starts[needed - 1]) if needed <= len(starts) else len(times)

    latest = 0
    in_blocks = True
    refused = {}
    for number, point in enumerate(points):
        try:
            (runner,) = Simulation(
                table.symbols, [portable.setup(point)], portable.settings, table.first_extras
            ).runners
        except InputError as error:
            refused[number] = TrialResult.failed(error)
            continue
        in_blocks &= can_take_blocks(runner)
        warm, warmup = max((warm_at(each), each.warmup) for each in runner.with_parts())
        if runner.failure or warm + needed >= len(times):
            too_long = f"its warm-up of {warmup:,} leaves too little of the data to score"
            refused[number] = TrialResult.failed(runner.failure or too_long)
        else:
            latest = max(latest, warm)
    if len(refused) == len(points):
        raise InputError(f"no trial can run; the first: {refused[0].scores['error']}")
    start = (
        int(times[latest]) if portable.settings.trade_from is None else portable.settings.trade_from
    )
    if (times >= start).sum() <= needed:
        raise InputError(f"{folds} folds need over {needed} bars after trade_from")
    if start < times[latest]:
        log.warning(
            "Some trials are still warming up at trade_from; all are warm by %s",
            to_text(int(times[latest])),
        )
    return start, refused, in_blocks


def _run(
    pool: Workers,
    store: Store,
    portable: PortableSetup,
    table: Table,
    points: list[Point],
    folds: int,
) -> None:
    left = [number for number in range(len(points)) if number not in store.results]
    if any(len(o.excess) for o in store.results.values()):
        log.info("resuming: %d of %d trials are left", len(left), len(points))
    count = min(len(left), pool.count * max(2, -(-len(left) // (_BATCH * pool.count))))
    batches = [left[offset::count] for offset in range(count)]
    shared = pool.share(table)

    def task(batch: list[int]) -> tuple[object, ...]:
        return portable, shared, [points[number] for number in batch], folds

    with terminal.progress("trials") as progress:
        suspects = []
        for index, future in pool.as_done(run_trials, map(task, batches)):
            if future.cancelled() or future.exception():
                suspects += batches[index]
            else:
                store.add(dict(zip(batches[index], future.result(), strict=True)))
            progress(len(store.results), len(points))
        for number in suspects:  # alone, so that a crash is blamed on the trial that causes it
            future = pool.submit(run_trials, *task([number]))
            try:
                store.add({number: future.result()[0]})
            except CancelledError:
                raise OSError("the cluster was lost; give the same command to go on") from None
            except Exception as error:
                store.add({number: TrialResult.failed(f"{type(error).__name__}: {error}")})
            progress(len(store.results), len(points))
