"""Finished trials, so that an interrupted sweep goes on where it was."""

import json
import sqlite3
from pathlib import Path
from typing import Any

import numpy as np

from eigentape.engine.errors import InputError
from eigentape.sweeps.trials import TrialResult

STORE = "trials.sqlite"
_FORMAT = 1


class Store:
    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        wanted = json.loads(json.dumps(identity | {"format": _FORMAT}, default=str))
        try:
            self._db = sqlite3.connect(folder / STORE)
            self._db.execute("CREATE TABLE IF NOT EXISTS sweep (identity TEXT)")
            self._db.execute(
                "CREATE TABLE IF NOT EXISTS trials (trial INTEGER PRIMARY KEY, scores, equity)"
            )
            with self._db:
                row = self._db.execute("SELECT identity FROM sweep").fetchone()
                if row is None:
                    self._db.execute("INSERT INTO sweep VALUES (?)", (json.dumps(wanted),))
            rows = self._db.execute("SELECT * FROM trials").fetchall()
        except sqlite3.Error as error:
            raise InputError(
                f"{folder / STORE}: {error}; give --overwrite to start again"
            ) from None
        if row and (changed := [k for k, v in json.loads(row[0]).items() if wanted.get(k) != v]):
            self._db.close()
            raise InputError(
                f"{folder} holds a sweep that differs in its {' and '.join(changed)}; "
                "choose another folder, or give --overwrite"
            )
        self.results = {n: TrialResult(json.loads(s), np.frombuffer(e, "<f8")) for n, s, e in rows}

    def add(self, results: dict[int, TrialResult]) -> None:
        rows = [
            (n, json.dumps(o.scores), o.equity.astype("<f8").tobytes()) for n, o in results.items()
        ]
        with self._db:
            self._db.executemany("REPLACE INTO trials VALUES (?, ?, ?)", rows)
        self.results |= results

    def close(self) -> None:
        self._db.close()
