"""Writes each step of a simulation to its journal, and brings one back from it.

Strategies recover by seeing the recorded bars again. What they then decide is only compared with
the record: the recorded decisions are carried out, and the recorded accounts have the last word.
"""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from eigentape.engine.bars import Bars
from eigentape.engine.broker.orders import Ticket
from eigentape.engine.clock import to_text
from eigentape.engine.compiled import Records
from eigentape.engine.desk import Decisions, Desk
from eigentape.engine.journal import Journal, Page
from eigentape.engine.loop import Simulation
from eigentape.engine.packing import Packed, alike, close, pack, unpack


class Recorder:
    def __init__(self, journal: Journal, simulation: Simulation) -> None:
        self._journal, self._simulation = journal, simulation
        self._decided: dict[str, dict[str, list[Packed]]] = {}  # by strategy and occasion
        self._written = {desk.name: (0, 0, 0) for desk in simulation.desks}
        self._recovering = False
        self._departures: dict[str, int] = {}
        for desk in simulation.desks:
            desk.be_witnessed(self._witness)

    def step(self, bars: Bars, catch_up: bool, meta: dict[str, Any]) -> None:
        simulation, self._decided = self._simulation, {}
        simulation.step(bars)
        pages = [] if simulation.started is None else list(map(self._page, simulation.desks))
        self._journal.write(bars, catch_up, pages, meta | {"started": simulation.started})

    def recover(self) -> Iterator[tuple[Bars, bool]]:
        """Yields after each recorded step. It must be run to its end."""
        self._recovering = True
        for bars, catch_up, decisions in self._journal.steps():
            with self._journal.reading():
                self._decided = {name: msgspec.msgpack.decode(d) for name, d in decisions.items()}
            self._simulation.step(bars)
            yield bars, catch_up
        self._recovering = False
        for desk in self._simulation.desks:
            with self._journal.reading():
                self._restore(desk)

    def _witness(self, desk: Desk, occasion: str, time: int, decisions: Decisions) -> Decisions:
        key, packed = f"{occasion} {time}", [pack(decision) for decision in decisions]
        if not self._recovering:
            if packed:
                self._decided.setdefault(desk.name, {})[key] = packed
            return decisions
        recorded = self._decided.get(desk.name, {}).get(key, [])
        if packed == recorded:
            return decisions
        kept = [unpack(each) for each in recorded]
        if not alike(kept, decisions):
            self._departures.setdefault(desk.name, time)
        counter = desk.account.balance["next_order"]
        counter[0] = max([counter[0], *(d.id + 1 for d in kept if isinstance(d, Ticket))])
        return kept

    def _page(self, desk: Desk) -> Page:
        account, book = desk.account, desk.account.book
        entries, trips, ended = self._written[desk.name]
        self._written[desk.name] = len(account.entries), len(account.trips), len(book.ended)
        arrays = {"entries": account.entries[entries:], "trips": account.trips[trips:]}
        arrays["marks"] = account.marks[-2:]  # a week released late can revise the one before
        state = {
            "working": list(book.working.values()),
            "protected": book.protected,
            "ambiguous_bars": book.ambiguous_bars,
        }
        arrays |= {"balance": account.balance, "holdings": account.holdings}
        decided, encode = self._decided.get(desk.name, {}), msgspec.msgpack.encode
        return Page(desk.name, encode(decided), encode(book.ended[ended:]), encode(state), arrays)

    def _restore(self, desk: Desk) -> None:
        found = self._journal.account(desk.name)
        if found is None:
            return
        arrays, orders, state = found
        account, book, marks = desk.account, desk.account.book, arrays["marks"]
        marks = marks[len(marks) - 1 - np.unique(marks["time"][::-1], return_index=True)[1]]
        if [len(arrays["entries"]), len(arrays["trips"]), len(marks)] != list(
            arrays["balance"][["entries", "trips", "marks"]].item()
        ):
            raise ValueError(f"some records of {desk.name} are missing")
        if desk.name in self._departures:
            self._simulation.notices.append(
                f"The code of {desk.name} would now decide otherwise, first on "
                f"{to_text(self._departures[desk.name])}; the recorded history was kept."
            )
        elif not _same_entries(arrays["entries"], account.entries):
            self._simulation.notices.append(
                f"The broker would now fill {desk.name} otherwise; the recorded history was kept."
            )
        account.balance[:], account.holdings[:] = arrays["balance"], arrays["holdings"]
        account.load(arrays["entries"], arrays["trips"], marks)
        saved = msgspec.msgpack.decode(state)
        book.working = {fields["id"]: Ticket(**fields) for fields in saved["working"]}
        book.protected, book.ambiguous_bars = saved["protected"], saved["ambiguous_bars"]
        book.ended = [
            Ticket(**fields) for blob in orders for fields in msgspec.msgpack.decode(blob)
        ]
        self._written[desk.name] = len(account.entries), len(account.trips), len(book.ended)
        desk.entries_heard = len(account.entries)


def _same_entries(recorded: Records, made: Records) -> bool:
    return all(close(recorded[name], made[name]) for name in ("symbol", "quantity", "cash"))
