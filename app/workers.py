"""Spreads tasks over processes, which use one BLAS thread each and never outlive us."""

import contextlib
import multiprocessing
import os
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eigentape import terminal
from eigentape.engine.clock import Times
from eigentape.feeds.table import Table
from eigentape.strategies.cores import usable_cores

_Answer = TypeVar("_Answer")

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True)
class MappedTable:
    """A table that every process maps from one file."""

    times: Times
    symbols: tuple[str, ...]
    file: Path

    def open(self) -> Table:
        return Table(self.times, self.symbols, np.asarray(np.load(self.file, mmap_mode="r")))


class Workers:
    def __init__(self, count: int | None) -> None:
        self.count = count or usable_cores()
        self._pool: ProcessPoolExecutor | None = None
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> "Workers":
        saved = {name: os.environ.get(name) for name in _THREAD_LIMITS}
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # read by each new process
        for name, value in saved.items():
            undo: Any = (
                (os.environ.pop, name) if value is None else (os.environ.__setitem__, name, value)
            )
            self._cleanup.callback(*undo)
        return self

    def __exit__(self, *_: object) -> None:
        self.restart()
        self._cleanup.close()

    def prepare(self, function: Callable[..., Any]) -> None:
        """Has the workers start and import it while the caller does something else."""
        for _ in range(self.count):
            self.submit(callable, function)

    def share(self, table: Table) -> Any:
        folder = self._cleanup.enter_context(
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        )
        np.save(Path(folder, "table.npy"), table.values)
        return MappedTable(table.times, table.symbols, Path(folder, "table.npy"))

    def submit(self, function: Callable[..., _Answer], *arguments: Any) -> "Future[_Answer]":
        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                self.count, multiprocessing.get_context("spawn"), _settle_in
            )
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor:
            self.restart()
            return self.submit(function, *arguments)

    def restart(self) -> None:
        """The next task gets a new process."""
        if self._pool:
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def as_done(
        self, function: Callable[..., _Answer], tasks: Iterable[Sequence[Any]]
    ) -> Iterator[tuple[int, "Future[_Answer]"]]:
        """Only as many run as there are workers, so a crash costs those tasks and no others."""
        waiting, running = deque(enumerate(tasks)), dict["Future[_Answer]", int]()
        while waiting or running:
            while waiting and len(running) < self.count:
                index, arguments = waiting.popleft()
                running[self.submit(function, *arguments)] = index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future

    def map(
        self, label: str, function: Callable[..., _Answer], tasks: Sequence[Sequence[Any]]
    ) -> list[_Answer]:
        answers: dict[int, _Answer] = {}
        with terminal.progress(label) as progress:
            progress(0, len(tasks))
            for index, future in self.as_done(function, tasks):
                answers[index] = future.result()
                progress(len(answers), len(tasks))
        return [answers[index] for index in range(len(tasks))]


def opened(table: Table | MappedTable) -> Table:
    return table if isinstance(table, Table) else table.open()


def _settle_in() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def leave_with_parent() -> None:
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
