"""Spreads one model per symbol over the cores, once a run has shown that it is worth it.

Threads gain nothing here, as the models spend too much of their time in Python. The helpers are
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
from eigentape.strategies.blas import one_blas_thread

WORTHWHILE = 1.0  # seconds of work, after which helpers are started
_LEAST_STEP = 0.002  # seconds of work in a step; less is lost in the pipes

Models = dict[int, Callable[..., Any]]
Calls = dict[int, tuple[Any, ...]]


class Crew:
    """Calls each model with its arguments. The answers are the same wherever it runs."""

    def __init__(self, models: Models) -> None:
        self._models, self._busy = models, 0.0
        self._size = min(spare_cores(), len(models))
        self._helpers: list[_Helper] = []
        self.dismiss = weakref.finalize(self, _dismiss, self._helpers)

    def __call__(self, calls: Calls) -> dict[int, Any]:
        for helper in self._helpers:
            if not helper.held and helper.ready.is_set():
                idle = sum(not each.held for each in self._helpers)
                keys = list(self._models)[idle :: idle + 1]
                helper.take({key: self._models.pop(key) for key in keys})
        working = [helper for helper in self._helpers if helper.held]
        for helper in working:
            helper.send({key: calls[key] for key in helper.held if key in calls})
        started = monotonic()
        answers = _call(self._models, calls)
        if not self._helpers and (spent := monotonic() - started) > _LEAST_STEP:
            self._busy += spent
            if self._busy > WORTHWHILE:
                self._helpers += [_Helper() for _ in range(self._size - 1)]
        for helper in working:
            answers |= helper.receive()
        return answers


def _call(models: Models, calls: Calls) -> dict[int, Any]:
    with one_blas_thread():
        return {key: model(*calls[key]) for key, model in models.items() if key in calls}


def _dismiss(helpers: "list[_Helper]") -> None:
    for helper in helpers:
        helper.process.kill()
        with contextlib.suppress(OSError, ValueError):
            helper.process.communicate()


class _Helper:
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
            raise RuntimeError("a helper process ended unexpectedly") from None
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
    inbox, outbox = sys.stdin.buffer, sys.stdout.buffer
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
