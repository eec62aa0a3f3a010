"""A sweep from Python, and what it gives back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eigentape.config.model import Source, load_config
from eigentape.feeds.files import Frames
from eigentape.parallel.workers import Workers
from eigentape.sweeps.sweep import run_sweep


@dataclass(frozen=True)
class SweepResult:
    """The tables and the summary of a sweep."""

    trials: pd.DataFrame
    """A row for each trial, the best first."""
    walk_forward: pd.DataFrame
    """A row for each fold: the trial that was best before it, and how that did in it."""
    summary: dict[str, Any]
    """The contents of summary.json."""


def sweep(
    config: Source,
    data: Frames | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> SweepResult:
    """Searches the parameters in a config's `sweep` section, on one process per core by default.

    `config` and `data` are as for `run`. With `out` it keeps a folder, and resumes from it.
    """
    loaded = load_config(config, data=data)
    with Workers(workers) as pool:
        summary, tables = run_sweep(loaded, Path(out) if out else None, pool)
    return SweepResult(tables["trials"], tables["walk_forward"], summary)
