"""Spreads one model per symbol over the cores, once a run has shown that it is worth it.

Threads gain nothing here, as the models spend too much of their time in Python. The workers are
plain subprocesses because `multiprocessing` would run the user's script again in each.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from time import monotonic
from typing import Any

from eigentape.engine.cores import spare_cores
from eigentape.strategies.models.blas import one_blas_thread

START_AFTER = 1.0  # seconds of work, after which workers are started
_LEAST_STEP = 0.002  # seconds of work in a step; less is lost in the pipes

Models = dict[int, Callable[..., Any]]
Calls = dict[int, tuple[Any, ...]]


class ModelPool:
    """Calls each model with its arguments. The answers are the same wherever it runs."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._busy = 0.0
        self._size = min(spare_cores(), len(models))
        self._workers: list[_Worker] = []
        self.close = weakref.finalize(self, _stop_workers, self._workers)

    def __call__(self, calls: Calls) -> dict[int, Any]:
        for worker in self._workers:
            if not worker.held and worker.ready.is_set():
                idle = sum(not each.held for each in self._workers)
                keys = list(self._models)[idle :: idle + 1]
                worker.take({key: self._models.pop(key) for key in keys})
        working = [worker for worker in self._workers if worker.held]
        for worker in working:
            worker.send({key: calls[key] for key in worker.held if key in calls})
        started = monotonic()
        answers = _call(self._models, calls)
        if not self._workers and (spent := monotonic() - started) > _LEAST_STEP:
            self._busy += spent
            if self._busy > START_AFTER:
                self._workers += [_Worker() for _ in range(self._size - 1)]
        for worker in working:
            answers |= worker.receive()
        return answers


def _call(models: Models, calls: Calls) -> dict[int, Any]:
    with one_blas_thread():
        return {key: model(*calls[key]) for key, model in models.items() if key in calls}


def _stop_workers(workers: "list[_Worker]") -> None:
    for worker in workers:
        worker.process.kill()
        with contextlib.suppress(OSError, ValueError):
            worker.process.communicate()


class _Worker:
    """One that fails to start is never ready, and so never missed."""

    def __init__(self) -> None:
        self.held: list[int] = []
        self.ready = threading.Event()
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        threading.Thread(target=self._await_start, daemon=True).start()

    def take(self, models: Models) -> None:
        self.held = list(models)
        self.send(models)

    def send(self, message: Any) -> None:
        pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
        self.process.stdin.flush()

    def receive(self) -> dict[int, Any]:
        try:
            answer = pickle.load(self.process.stdout)
        except EOFError:
            raise RuntimeError("a worker process ended unexpectedly") from None
        if isinstance(answer, Exception):
            raise answer
        return answer  # type: ignore[no-any-return]

    def _await_start(self) -> None:
        with contextlib.suppress(OSError, ValueError):
            if self.process.stdout.read(1) == b"!":
                self.ready.set()


def _serve() -> None:
    """Ends when its pipe does, however the run has ended."""
    for number in (signal.SIGINT, signal.SIGTERM):  # the run must be able to finish its step
        signal.signal(number, signal.SIG_IGN)
    inbox = sys.stdin.buffer
    outbox = sys.stdout.buffer
    _call({}, {})  # loads the libraries
    outbox.write(b"!")
    outbox.flush()
    models = pickle.load(inbox)
    while True:
        calls = pickle.load(inbox)
        answer: dict[int, Any] | Exception
        try:
            answer = _call(models, calls)
        except Exception as error:
            answer = error
        pickle.dump(answer, outbox)
        outbox.flush()


if __name__ == "__main__":
    _serve()
