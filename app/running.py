"""A replay, from a config to its result and its folder."""

import io
import logging
import os
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from eigentape import folder
from eigentape.config.model import Config, Source, load_config
from eigentape.engine.bars import Bars
from eigentape.engine.clock import to_text
from eigentape.engine.loop import OBSERVED_STEPS, Simulation, replay
from eigentape.feeding import checked
from eigentape.formats import score_line
from eigentape.interrupts import run_until_stopped
from eigentape.logs import logging_to
from eigentape.result import Result
from eigentape.storage import write_text
from eigentape.summary import summarise
from eigentape.tables import Tables

log = logging.getLogger("eigentape")

Progress = Callable[[int, int | None], None]  # steps done, and steps in all if known


def run(
    config: Source,
    *,
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Replays a config, given as a path or a mapping, and writes a run folder if `out` names one.

    `data` takes the place of the feed's files: a DataFrame, or a mapping of symbol to DataFrame.
    A strategy that raises does not stop the others; its `status` is "failed".
    """
    result = run_config(load_config(config, data=data), Path(out) if out else None, overwrite)
    for failure in failures(result):
        log.error(failure)
    return result


def failures(result: Result) -> list[str]:
    return [scores["error"] for scores in result.summary["strategies"].values() if scores["error"]]


def run_config(
    config: Config, out: Path | None, overwrite: bool = False, progress: Progress | None = None
) -> Result:
    config.require_strategies()
    job = _Replay(config, progress)
    if out is None:
        return job.run()
    text = io.StringIO()
    with folder.claimed(out, overwrite), logging_to(logging.StreamHandler(text)):
        try:
            return job.run()
        finally:
            if job.result:
                folder.clear(out)
                write_text(out / folder.LOG, text.getvalue())
                folder.write_run(out, job.result, config)


def _log_scores(simulation: Simulation) -> None:
    periods = simulation.periods_per_year()
    for desk in simulation.desks:
        log.info(
            "%s %s: %s",
            to_text(simulation.market.time),
            desk.name,
            score_line(desk.scores(periods)),
        )


class _Replay:
    def __init__(self, config: Config, progress: Progress | None) -> None:
        self.result: Result | None = None
        self._config, self._progress = config, progress
        self._feed = config.feed.build()
        self._simulation: Simulation | None = None
        self._logged_step, self._logged_at = 0, monotonic()

    def run(self) -> Result:
        built_in = type(self._feed).__module__.startswith("eigentape.")
        bars = self._feed if built_in else checked(self._feed, self._feed.__aiter__)
        try:
            simulation = run_until_stopped(replay(bars, self._begin, self._observe))
        except KeyboardInterrupt:
            if self._simulation:
                self._conclude(self._simulation, complete=False)
            raise
        return self._conclude(simulation, complete=True)

    def _begin(self, first: Bars) -> Simulation:
        settings = self._config.settings(self._feed.calendar)
        self._simulation = Simulation(first.symbols, self._config.entrants(), settings)
        return self._simulation

    def _observe(self, simulation: Simulation) -> None:
        steps, length = simulation.market.steps, self._feed.status.length
        if self._progress:
            self._progress(steps, length)
        far = steps - self._logged_step >= max((length or 0) / 5, OBSERVED_STEPS)
        due = (far or monotonic() > self._logged_at + 20) and simulation.started is not None
        if due and steps != length and log.isEnabledFor(logging.INFO):
            self._logged_step, self._logged_at = steps, monotonic()
            _log_scores(simulation)

    def _conclude(self, simulation: Simulation, complete: bool) -> Result:
        summary = summarise(simulation, self._config, self._feed.status, complete)
        for name, scores in summary["strategies"].items():
            log.debug("%s %s: %s", summary["data"]["end"], name, score_line(scores))
        for notice in (*summary["notices"], *summary["warnings"]):
            log.debug(notice)
        self.result = Result(summary, Tables(simulation))
        return self.result
