"""The runs of an audit. Each watches what a strategy decides on one market."""

import hashlib
import itertools
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from eigentape.audit import markets
from eigentape.engine.broker.orders import Target, Ticket
from eigentape.engine.jit import Floats
from eigentape.engine.journal.packing import pack
from eigentape.engine.loop import Simulation
from eigentape.engine.outbox import Decisions
from eigentape.engine.runner import Runner
from eigentape.engine.scoring.forecasts import Forecast
from eigentape.feeds.table import Table
from eigentape.parallel.portable import PortableSetup
from eigentape.parallel.shared_table import SharedTable


@dataclass
class ProbeResult:
    scores: dict[str, Any] = field(default_factory=dict)
    decisions: dict[int, bytes] = field(default_factory=dict)  # a digest for each time
    start: int = 0  # the step at which trading began
    traded: float = 0.0  # in money
    opened: set[str] = field(default_factory=set)  # files
    gains: dict[str, Floats] = field(default_factory=dict)  # by market: (views, steps)


def on_real(portable: PortableSetup, bars: SharedTable, seed: int | None = None) -> ProbeResult:
    seeded = replace(portable.settings, seed=portable.settings.seed if seed is None else seed)
    return _Probe(replace(portable, settings=seeded), bars.open()).run()


def twice_on_real(portable: PortableSetup, bars: SharedTable) -> list[ProbeResult]:
    """The first run notes the files that it opens; the second meets what the first left behind."""
    table = bars.open()
    opened = set[str]()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], str | Path):
            opened.add(str(arguments[0]))

    sys.addaudithook(note)
    first = _Probe(portable, table).run()
    first.opened = {str(Path(name).resolve()) for name in list(opened)}
    return [first, _Probe(portable, table).run()]


def on_mirrored(portable: PortableSetup, bars: SharedTable, step: int) -> ProbeResult:
    # One step more, as a week can be decided on when the next begins.
    return _Probe(portable, markets.mirrored_after(bars.open(), step)).run(step + 2)


def on_shuffled(portable: PortableSetup, bars: SharedTable, seed: int) -> ProbeResult:
    source = bars.open()
    real = markets.total_returns(source)
    table = markets.shuffled(source, real, seed)
    probe = _Probe(portable, table, follow=True)
    trace = probe.run()
    for name, returns, usual in (
        ("fed", markets.total_returns(table), _mean(real)),
        ("real", real, _mean(real[trace.start + 1 :])),
    ):
        surprises = np.nan_to_num(returns - usual)
        # A cheat who compares the file with the fed price shows in the changes of its view only.
        views = [v for view in probe.views() for v in (view, np.diff(view, axis=0, prepend=0))]
        gains = [
            np.einsum("ts,ts->t", v[:-2], surprises[lag:][: len(v) - 2])
            for v in views
            for lag in (1, 2)
        ]
        trace.gains[name] = np.array(gains)
    return replace(trace, decisions={})


def _mean(returns: Floats) -> Floats:
    return np.nansum(returns, axis=0) / np.maximum((~np.isnan(returns)).sum(axis=0), 1)  # type: ignore[no-any-return]


class _Probe:
    def __init__(self, portable: PortableSetup, table: Table, follow: bool = False) -> None:
        self._table = table
        self._trace = ProbeResult()
        self._simulation = Simulation(table.symbols, [portable.setup()], portable.settings)
        self._simulation.runners[0].set_hook(self._on_decisions)
        self._views = np.full((2, len(table.times) * follow, len(table.symbols)), np.nan)

    def run(self, steps: int | None = None) -> ProbeResult:
        simulation = self._simulation
        trace = self._trace
        for bars in itertools.islice(self._table, steps):
            simulation.step(bars)
        if steps is None:
            simulation.finish()
            simulation.require_started()
        (runner,) = simulation.runners
        trace.scores = runner.scores(simulation.periods_per_year())
        trace.start = simulation.market.steps - len(runner.account.marks)
        trace.traded = float(runner.account.marks["traded"].sum())
        return trace

    def views(self) -> Floats:
        """The weights that it wanted, and the moves that it forecast, each held until the next."""
        for step in range(1, self._views.shape[1]):
            now = self._views[:, step]
            np.copyto(now, self._views[:, step - 1], where=np.isnan(now))
        return np.where(np.isnan(self._views), 0.0, self._views)

    def _on_decisions(
        self, runner: Runner, occasion: str, time: int, decisions: Decisions
    ) -> Decisions:
        if decisions:
            said = msgspec.msgpack.encode([occasion, *map(pack, decisions)])
            digests = self._trace.decisions
            digests[time] = hashlib.sha256(digests.get(time, b"") + said).digest()[:12]
            if self._views.size:
                self._note_views(runner, decisions)
        return decisions

    def _note_views(self, runner: Runner, decisions: Decisions) -> None:
        step = self._simulation.market.steps - 1
        holdings = runner.account.holdings
        per_share = holdings["price"] / max(runner.ctx.equity, 1e-300)
        wanted = holdings["quantity"] * per_share
        for decision in decisions:
            if isinstance(decision, Forecast) and len(decision.prices):
                moves = decision.prices[0] / runner.ctx.bars.adjusted
                self._views[1, step] = np.log(np.clip(moves, 1e-3, 1e3))
            elif isinstance(decision, Target):
                wanted = decision.values * (1 if decision.weights else per_share)
                self._views[0, step] = wanted
            elif isinstance(decision, Ticket) and decision.entry is None:
                wanted[decision.symbol] += decision.quantity * per_share[decision.symbol]
                self._views[0, step] = wanted
