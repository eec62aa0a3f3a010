"""Spreads one model per symbol over the cores, as their kernels release the GIL."""

import contextvars
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import thread_time
from typing import Any

from eigentape.engine.cores import spare_cores
from eigentape.strategies.models.blas import one_blas_thread

_LEAST_CALL = 0.00025  # seconds; a shorter call is mostly Python, and threads would only queue

Models = dict[int, Callable[..., Any]]
Calls = dict[int, tuple[Any, ...]]


class ModelThreads:
    """Calls each model with its arguments. Models share nothing, so any thread answers alike."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._cores = spare_cores()
        self._executor = ThreadPoolExecutor(max(self._cores - 1, 1))  # it starts them on demand
        self._call_time = 0.0

    def __call__(self, calls: Calls) -> dict[int, Any]:
        keys = [key for key in calls if key in self._models]
        waiting = deque(keys)
        answers: dict[int, Any] = dict.fromkeys(keys)
        others = min(self._cores, len(keys)) - 1 if self._call_time >= _LEAST_CALL else 0

        def work() -> int:
            done = 0
            while True:
                try:
                    key = waiting.popleft()
                except IndexError:
                    return done
                try:
                    answers[key] = self._models[key](*calls[key])
                except Exception as error:
                    answers[key] = error
                done += 1

        def work_aside() -> None:
            with one_blas_thread():  # some libraries keep the limit for each thread
                work()

        with one_blas_thread():
            futures = [
                self._executor.submit(contextvars.copy_context().run, work_aside)
                for _ in range(others)
            ]
            try:
                started = thread_time()
                if done := work():
                    self._call_time = (thread_time() - started) / done
            finally:
                waiting.clear()
                for future in futures:
                    future.result()
        for answer in answers.values():
            if isinstance(answer, Exception):  # the first symbol's, whichever came first in time
                raise answer
        return answers

    def close(self) -> None:
        self._executor.shutdown()
