"""Copies the log to a run's folder."""

import contextlib
import logging
from collections.abc import Iterator

log = logging.getLogger("eigentape")


@contextlib.contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    level = log.level
    added = [handler]
    if not log.hasHandlers() and logging.lastResort:  # warnings must still reach a script's user
        added.append(logging.lastResort)
    for each in added:
        log.addHandler(each)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        for each in added:
            log.removeHandler(each)
        log.setLevel(level)
        handler.close()
