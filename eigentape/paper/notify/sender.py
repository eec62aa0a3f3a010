"""Delivers the queued events in order, on a thread of its own so that no step waits for it."""

import json
import logging
import math
import threading
from time import monotonic

from eigentape.paper.notify.channels import TIMEOUT, Channel
from eigentape.paper.notify.message import MOST_EVENTS, compose
from eigentape.paper.notify.queue import EventQueue

log = logging.getLogger("eigentape")

_FIRST_PAUSE = 1.0  # seconds; it doubles with each failure
_LONGEST_PAUSE = 300.0
_LAST_CALL = 10.0  # how long a stopping account goes on sending


class Sender:
    def __init__(self, queue: EventQueue, channel: Channel, account: str) -> None:
        self._queue = queue
        self._channel = channel
        self._account = account
        self._news = threading.Event()
        self._closing = threading.Event()
        self._deadline = math.inf
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._news.set()

    def close(self) -> None:
        self._deadline = monotonic() + _LAST_CALL
        self._closing.set()
        self._news.set()
        self._thread.join(_LAST_CALL + TIMEOUT + 1)
        if waiting := self._queue.waiting():
            log.warning("notify: events not delivered, and kept for the next run: %d", waiting)

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        told = None
        while True:
            self._news.clear()
            is_last = self._closing.is_set()
            cause = self._send_all()
            if cause != told:
                log.warning("notify: %s", f"{cause}; will retry" if cause else "delivered")
                told = cause
            if is_last or (cause and self._closing.is_set()):
                return
            if cause:
                self._closing.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                pause = _FIRST_PAUSE
                self._news.wait()

    def _send_all(self) -> str | None:
        """Returns None, or why it could not send them all."""
        try:
            while events := self._queue.oldest(MOST_EVENTS):
                if monotonic() > self._deadline:
                    return "the account stopped before all was sent"
                message = compose(self._account, events)
                if cause := self._channel(json.dumps(message).encode() + b"\n"):
                    return cause
                self._queue.remove(message["events"])
        except OSError as error:  # the queue's
            return str(error)
        return None
