"""One table of bars for many processes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from eigentape.engine.clock import Times
from eigentape.feeds.table import Table


@dataclass(frozen=True)
class SharedTable:
    """A table that every process maps from one file."""

    times: Times
    symbols: tuple[str, ...]
    file: Path

    @classmethod
    def of(cls, table: Table, file: Path) -> Self:
        np.save(file, table.values)
        return cls(table.times, table.symbols, file)

    def open(self) -> Table:
        return Table(self.times, self.symbols, np.asarray(np.load(self.file, mmap_mode="r")))


def opened(table: Table | SharedTable) -> Table:
    return table if isinstance(table, Table) else table.open()
