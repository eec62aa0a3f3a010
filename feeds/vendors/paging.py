"""Fetches spans page by page, whatever a page's size and whichever end it is counted from."""

from collections.abc import Awaitable, Callable

from eigentape.feeds.vendors.cache import Download
from eigentape.feeds.vendors.spans import Span, holes
from eigentape.feeds.vendors.traits import Traits

MARGIN = 2  # bars that a request may reach beyond its window


class Pager:
    """A page vouches only for the time from its first bar to its last. The rest is asked again."""

    def __init__(
        self, ask: Callable[[Span], Awaitable[Download]], step: int, traits: Traits
    ) -> None:
        self.pages: list[Download] = []
        self.held: list[Span] = []
        self.searched: list[Span] = []  # in vain
        self._ask = ask
        self._step = step
        self._traits = traits

    async def fetch(self, wanted: Span) -> None:
        if not holes(wanted, self.held):
            return
        await self._scan(wanted)
        probed: set[Span] = set()
        while self._traits.window and (edges := set(self._edges(wanted)) - probed):
            probed |= edges
            for edge in sorted(edges):
                await self._scan(edge)

    async def _scan(self, wanted: Span) -> None:
        window = self._traits.window
        waiting = [wanted]
        while waiting:
            first, last = waiting.pop()
            if first > last:
                continue
            end = min(last, first + window * self._step - 1) if window else last
            page = await self._ask((first, end))
            times = page.priced
            self.pages += [page] if len(page.series.times) else []
            inside = times[(times >= first) & (times <= last)]
            if len(times) and not self._traits.paged:
                self.held.append((first, int(times[-1]) + self._step - 1))
            elif len(inside):
                begins = int(inside[0])
                begins = first if begins - first < self._step else begins
                ends = int(inside[-1]) + self._step - 1
                self.held.append((begins, ends))
                waiting += [(ends + 1, last), (first, begins - 1)]
            elif len(times) and times[-1] > last:  # the vendor went past it to find a bar
                self.searched.append((first, last))
            else:
                self.searched.append((first, end))
                waiting.append((end + 1, last))

    def _edges(self, wanted: Span) -> list[Span]:
        """An empty reply may have searched less than its window, but no less than a page."""
        if not self.pages:
            return []
        size = max(max(len(page.series.times) for page in self.pages) - MARGIN, 1) * self._step
        edges = []
        for first, last in holes(wanted, self.held):
            if last < wanted[1]:
                edges.append((max(first, last + 1 - size), last))
            if first > wanted[0] and last - first >= size:
                edges.append((first, first + size - 1))
        return edges
