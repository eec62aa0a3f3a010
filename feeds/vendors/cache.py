"""A vendor's history on disk, a file for each symbol."""

import contextlib
import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np

from eigentape.feeds.reader.series import Series

_FORMAT = 1


@dataclass
class Download:
    series: Series
    zone: str = "UTC"
    asked_from: int = 0
    checked: int = 0  # when it was last fetched


class Cache:
    def __init__(self, folder: Path | None, vendor: str) -> None:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
        self._folder = (folder or Path(home).expanduser() / "eigentape") / vendor

    def read(self, symbol: str) -> Download | None:
        try:
            with np.load(self._file(symbol)) as file:
                saved = dict(file)
            version, asked_from, checked = saved.pop("about").tolist()
            zone = str(saved.pop("zone"))
            times = saved.pop("times")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        history = Download(Series(symbol, times, saved), zone, asked_from, checked)
        return history if version == _FORMAT else None

    def write(self, history: Download) -> None:
        series = history.series
        about = np.array([_FORMAT, history.asked_from, history.checked])
        zone = np.array(history.zone)
        arrays = series.fields | {"about": about, "zone": zone, "times": series.times}
        with contextlib.suppress(OSError):  # without a cache it is only slower
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as draft:
                np.savez(draft, allow_pickle=False, **arrays)
            os.replace(draft.name, self._file(series.symbol))

    def _file(self, symbol: str) -> Path:
        return self._folder / f"{quote(symbol, safe='')}.npz"
