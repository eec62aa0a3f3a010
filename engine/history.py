"""The recent bars that strategies can look back on."""

from collections import deque
from itertools import islice

import numpy as np

from eigentape.engine.bars import FIELDS
from eigentape.engine.errors import did_you_mean
from eigentape.engine.jit import Floats

KEPT_BY_DEFAULT = 1000


class History:
    """Keeps each step's block, and lays a field out over time only if a strategy asks for it."""

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols
        self._blocks: deque[Floats] = deque(maxlen=KEPT_BY_DEFAULT)
        self._steps = 0
        self._fields: dict[str, tuple[Floats, int, int]] = {}  # buffer, rows used, steps covered

    def append(self, block: Floats) -> None:
        self._blocks.append(block)
        self._steps += 1

    def keep(self, length: int) -> None:
        if length > (self._blocks.maxlen or 0):
            self._blocks = deque(self._blocks, maxlen=length)

    def last(self, field: str, length: int) -> Floats:
        if field not in FIELDS:
            raise ValueError(f"unknown field {field!r}{did_you_mean(str(field), FIELDS)}")
        if not isinstance(length, int | np.integer) or length < 1:
            raise ValueError(f"the length of a history is a whole number from 1, not {length!r}")
        self.keep(int(length))
        rows = min(int(length), self._steps)
        if rows > len(self._blocks):
            raise ValueError(
                f"only the last {len(self._blocks)} bars were kept; to have {length}, set the "
                "strategy's `warmup` to that or ask for them from the first bar on"
            )
        buffer, used, covered = self._fields.get(field, (np.empty((0, self._symbols)), 0, 0))
        new = self._steps - covered
        if new > rows or used + new < rows or used + new > len(buffer):
            # A fresh buffer, never an overwritten one: views handed out earlier stay true.
            buffer = np.zeros((2 * rows + 16, self._symbols))
            used = 0
            new = rows
        row = FIELDS.index(field)
        for age, block in enumerate(islice(reversed(self._blocks), new)):
            buffer[used + new - 1 - age] = block[row]
        used += new
        self._fields[field] = buffer, used, self._steps
        view = buffer[used - rows : used]
        view.setflags(write=False)
        return view
