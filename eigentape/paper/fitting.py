"""Fits tables into a terminal. It may drop rows, columns and ends of names, but never a digit."""

from rich.cells import cell_len
from rich.text import Text

from eigentape.report import terminal
from eigentape.report.formats import TextTable

_GAP = "  "
_SHORTEST_NAME = 12


def fitted(tables: list[tuple[TextTable, int]], width: int, height: int) -> list[Text]:
    """Each table comes with its full number of rows. The tables share the lines evenly."""
    shown = [0] * len(tables)
    room = height - sum(2 if table.rows else 1 for table, _ in tables)
    for turn in range(height):
        for i, (table, _) in enumerate(tables):
            if room > 0 and turn < len(table.rows):
                shown[i] += 1
                room -= 1
    lines = []
    for (table, total), count in zip(tables, shown, strict=True):
        part = f" ({count:,} of {total:,})" if count < total else "" if total else ": none"
        lines.append(terminal.text(table.title + part, "bold"))
        lines += _lines(table, count, width) if table.rows else []
    return lines


def _lines(table: TextTable, count: int, width: int) -> list[Text]:
    rows = [
        [terminal.text(cell.replace("\n", " ")) for cell in row]
        for row in (table.headers, *table.rows[:count])
    ]
    widths = [max(cell_len(cell.plain) for cell in column) for column in zip(*rows, strict=True)]
    while len(widths) > 1 and sum(widths) + len(_GAP) * (len(widths) - 1) > width:
        widest = max(range(min(table.labels, len(widths))), key=widths.__getitem__)
        if widths[widest] > _SHORTEST_NAME:
            widths[widest] -= 1
        else:
            widths.pop()
    for row in rows:
        for i, size in enumerate(widths):
            row[i].truncate(size, overflow="ellipsis")
            row[i].align("left" if i < table.labels else "right", size)
    lines = [Text(_GAP).join(row[: len(widths)]) for row in rows]
    lines[0].stylize("dim")
    return lines
