"""Turns a large block from rows by time to rows by symbol, or back."""

from eigentape.engine.jit import Floats


def transpose_into(target: Floats, source: Floats) -> None:
    """In tiles that fit the cache, which NumPy does not do."""
    for row in range(0, len(source), 64):
        for column in range(0, source.shape[1], 512):
            tile = source[row : row + 64, column : column + 512]
            target[column : column + 512, row : row + 64] = tile.T
