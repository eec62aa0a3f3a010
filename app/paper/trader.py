"""Keeps a paper account, its feed, its screen and its files going side by side."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from eigentape import folder, terminal
from eigentape.config.model import Config
from eigentape.engine.bars import Bars
from eigentape.engine.errors import InputError
from eigentape.engine.journal import Journal
from eigentape.feeding import checked
from eigentape.interrupts import Stopped, run_until_stopped
from eigentape.logs import logging_to
from eigentape.paper.account import PaperAccount
from eigentape.paper.view import View
from eigentape.result import Result

log = logging.getLogger("eigentape")
_Answer = TypeVar("_Answer")

_TICK = 0.2  # seconds
_HEAD_START = 0.005  # how long the feed stands still for a step
_STALE = 60.0  # how old the files may grow while bars come without a pause
_IDLE_RATIO = 200  # until then: the wait after writing them, over the time that it took
_ONCE_PATIENCE = 30.0
_END = object()


def trade(config: Config, out: Path, once: bool) -> Result | None:
    """Runs until the feed ends or a signal comes; with `once`, until it has caught up."""
    config.require_strategies()
    if not (out / folder.JOURNAL).exists() and out.is_dir():
        ours = Path(folder.JOURNAL).with_suffix(".lock").name
        if any(file.name != ours for file in out.iterdir()):
            raise InputError(
                f"{out} is not empty and holds no paper account; choose another folder"
            )
    folder.make(out)
    with (
        contextlib.closing(Journal(out / folder.JOURNAL)) as journal,
        logging_to(logging.FileHandler(out / folder.LOG, encoding="utf-8")),
    ):
        trader = _Trader(PaperAccount(config, journal, out), config, out, once)
        switch = sys.getswitchinterval()
        sys.setswitchinterval(2e-4)  # or writing the files would hold up a step for long
        try:
            run_until_stopped(trader.run())
        except Stopped:
            if once:
                log.warning("Stopped before it had caught up; the same command goes on from here.")
                raise
        finally:
            sys.setswitchinterval(switch)
            result = trader.conclude()
    return result


class _Trader:
    def __init__(self, account: PaperAccount, config: Config, out: Path, once: bool) -> None:
        self._account, self._config, self._out, self._once = account, config, out, once
        self._view = View(account.feed.status)
        # The account lives on a thread of its own, so a slow model never stops the feed's pulse.
        self._desk = ThreadPoolExecutor(1)
        self._inbox: asyncio.Queue[tuple[Any, bool]] = asyncio.Queue(64)
        self._received = self._stepped = 0
        self._last_step = 0.0
        self._complete = not once  # an account that runs on is whole wherever it stops

    async def run(self) -> None:
        with terminal.progress("recovering") as progress:
            await self._account.recover(progress)
        self._stepped = int(self._account.sound)
        with self._view.shown(live=not self._once):
            tasks = [
                asyncio.create_task(job())
                for job in (self._step, self._listen, self._watch, self._keep_files)
            ]
            try:
                for first in asyncio.as_completed(tasks):  # only stepping ends without a fault
                    await first
                    break
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        self._complete = True

    def conclude(self) -> Result | None:
        self._desk.shutdown()
        self._account.finish()
        result = self._account.snapshot(self._complete)
        if result:
            folder.write_run(self._out, result, self._config)
        return result

    async def _listen(self) -> None:
        feed, backlog = self._account.feed, True
        async for update in checked(feed, partial(feed.live, self._account.since)):
            if update is not None:
                self._received += 1
                await self._inbox.put((update, backlog))
            elif self._once:
                break
            backlog &= update is not None
            self._view.activity = "catching up" if backlog else "up to date"
        await self._inbox.put((_END, False))
        await asyncio.Future()

    async def _step(self) -> None:
        taken = 0
        while isinstance((item := await self._inbox.get())[0], Bars):
            taken += 1
            catch_up = item[1] or self._received > taken  # a newer bar was known by then
            if await self._at_desk(partial(self._account.take, item[0], catch_up)):
                self._stepped, self._last_step = self._stepped + 1, monotonic()

    async def _watch(self) -> None:
        status, healthy = self._account.feed.status, monotonic()
        while True:
            self._view.tick()
            healthy = monotonic() if status.health == "ok" else healthy
            if self._once and monotonic() > healthy + _ONCE_PATIENCE:
                raise OSError(f"cannot catch up: {status.health}")
            await asyncio.sleep(_TICK)

    async def _keep_files(self) -> None:
        """While bars come without a pause, writing files gets a small share of the time."""
        shown = saved = 0
        show_at = save_at = monotonic() + 1
        while True:
            await asyncio.sleep(_TICK)
            stepped, started = self._stepped, monotonic()
            quiet = started > self._last_step + _TICK
            save = saved != stepped and (quiet or started > save_at)
            if not save and not (self._view.is_live and shown != stepped and started > show_at):
                continue
            if result := await self._at_desk(partial(self._account.snapshot, self._complete)):
                await asyncio.to_thread(self._publish, result, save, quiet)
            next_time = monotonic() + min(_IDLE_RATIO * (monotonic() - started), _STALE)
            shown, show_at = stepped, monotonic() + 0.5
            if save:
                saved, save_at = stepped if quiet else saved, next_time  # the report is still due

    def _publish(self, result: Result, save: bool, quiet: bool) -> None:
        self._view.update(result)
        try:
            if save:
                folder.write_run(self._out, result, self._config, report=quiet)
        except OSError as error:  # a spreadsheet may hold one open; the journal is what counts
            log.warning("cannot update the files in %s: %s", self._out, error)

    async def _at_desk(self, work: Callable[[], _Answer]) -> _Answer:
        future = self._desk.submit(work)
        wait([future], _HEAD_START)  # a quick step should not share the interpreter with the feed
        return await asyncio.wrap_future(future)
