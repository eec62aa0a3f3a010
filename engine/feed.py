"""The contract of a feed."""

from collections import Counter
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from eigentape.engine.bars import Bars
from eigentape.engine.calendar import CalendarName
from eigentape.engine.findings import Finding, summarise
from eigentape.engine.notices import Notice, info, warning
from eigentape.engine.plugin import Plugin


@dataclass
class FeedStatus:
    """What a feed has to say about its data. It is shown with the results."""

    synthetic: bool = False
    length: int | None = None  # the number of steps, if known, for the progress bar
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[Notice] = field(default_factory=list)  # the built-in feeds', which have codes
    outside_notes: list[Notice] = field(default_factory=list)  # on inputs and the universe
    findings: list[Finding] = field(default_factory=list)
    repairs: Counter[str] = field(default_factory=Counter)  # of the data as it stands
    counts: Counter[str] = field(default_factory=Counter)  # of events: dropped messages, retries
    health: str = "ok"
    other_zones: list[str] = field(default_factory=list)  # symbols whose day ends at other hours
    files: frozenset[Path] = frozenset()  # those that the prices came from
    overdue: str = ""  # what a live feed should have had by now, even after its grace
    held_back: str = ""  # what a live feed has but has not released, and why

    def all_notices(self, effects: Mapping[Finding, str] | None = None) -> list[Notice]:
        texts = [info("feed", text) for text in self.notices]
        texts += [warning("feed", text) for text in self.warnings]
        return [*self.notes, *summarise(self.findings, effects), *self.outside_notes, *texts]


class Feed(Plugin):
    """An async iterator of `Bars`, in rising time, with the same symbols in each."""

    calendar: CalendarName | None = None

    @cached_property
    def status(self) -> FeedStatus:
        return FeedStatus()

    def __aiter__(self) -> AsyncIterator[Bars]:
        """The bars for a replay. Write it as an `async def` that yields."""
        raise NotImplementedError(f"{type(self).__name__} must define `async def __aiter__`")

    async def live(self, since: pd.Timestamp | None) -> AsyncIterator[Bars | None]:
        """The bars for a paper run, from `since` or earlier, and None whenever it is up to date.

        A feed that waits for new bars overrides this. By default it is the replay's bars.
        """
        async for bars in self:
            yield bars

    def first_live_bar(self, now: pd.Timestamp) -> pd.Timestamp | None:
        """The latest bar to have opened by now (UTC). A new paper account trades from its close.

        It is asked once the first bars have come. None is for a feed not tied to the clock.
        """
        return None
