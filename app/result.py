"""What a run gives back, and the run folder that it is stored in."""

import functools
import html
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from eigentape.engine.errors import InputError
from eigentape.storage import read_table
from eigentape.summary import FORMAT

SUMMARY = "summary.json"
FILES = {
    **{
        name: f"{name}.csv"
        for name in (
            "equity",
            "fills",
            "orders",
            "trades",
            "ledger",
            "positions",
            "exposure",
            "series",
            "steps",
        )
    },
    **{name: f"{name}.parquet" for name in ("forecasts", "preview-prices", "preview-forecasts")},
}
_HEADLINE = ["total_return", "sharpe", "max_drawdown", "win_rate", "direction", "always_up"]


class Result:
    """The scores and records of a run. In a notebook it shows its report."""

    def __init__(
        self, summary: dict[str, Any], tables: Callable[[str], pd.DataFrame | None]
    ) -> None:
        self.summary = summary
        """The contents of summary.json."""
        self._find = functools.cache(tables)

    @property
    def table(self) -> pd.DataFrame:
        """The comparison: a row of scores per strategy."""
        rows = {
            name: {
                k: v
                for k, v in (scores | scores["forecast"]).items()
                if not isinstance(v, dict | list)
            }
            for name, scores in self.summary["strategies"].items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename(columns={"count": "forecasts"})
        return table.drop(columns=["sharpe_interval", "next_bar"], errors="ignore").rename_axis(
            "strategy"
        )

    @property
    def equity(self) -> pd.DataFrame:
        """A column per strategy, indexed by time."""
        return self._table("equity")

    @property
    def fills(self) -> pd.DataFrame:
        return self._table("fills")

    @property
    def orders(self) -> pd.DataFrame:
        return self._table("orders")

    @property
    def trades(self) -> pd.DataFrame:
        """The closed round trips."""
        return self._table("trades")

    @property
    def ledger(self) -> pd.DataFrame:
        """Every change in cash or shares that is not a fill: splits, dividends, interest, fees."""
        return self._table("ledger")

    @property
    def positions(self) -> pd.DataFrame:
        """What was held at the end."""
        return self._table("positions")

    @property
    def exposure(self) -> pd.DataFrame:
        return self._table("exposure")

    @property
    def series(self) -> pd.DataFrame:
        """What the strategies noted with `ctx.record`."""
        return self._table("series")

    @property
    def forecasts(self) -> pd.DataFrame | None:
        """None unless the config has `save_forecasts: true`."""
        return self._find("forecasts")

    def __repr__(self) -> str:
        return self.table[_HEADLINE].to_string()

    def _repr_html_(self) -> str:
        from eigentape.report.run_page import run_page

        page = html.escape(run_page(self).render())
        frame = f'<iframe srcdoc="{page}" style="width:100%;height:900px;border:0"></iframe>'
        return self.table[_HEADLINE].to_html(na_rep="", float_format="{:.3f}".format) + frame

    def _table(self, name: str) -> pd.DataFrame:
        table = self._find(name)
        if table is None:
            raise InputError(f"the run folder has no {FILES[name]}")
        return table


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        found = summary["format"]
    except OSError as error:
        raise InputError(f"{folder} is not a run folder: {SUMMARY}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: this file is damaged ({error})") from None
    if found != FORMAT:
        raise InputError(
            f"{path} has format {found!r}; this version reads {FORMAT}. Upgrade eigentape"
        )
    return summary  # type: ignore[no-any-return]


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens the folder of a run or of a paper account."""
    path = Path(folder)
    summary = read_summary(path)
    if summary.get("kind") not in ("run", "paper"):
        raise InputError(f"{path} holds a {summary.get('kind')}, not a run; read its CSV files")

    def table(name: str) -> pd.DataFrame | None:
        found = read_table(path / FILES[name])
        return found.set_index("time") if found is not None and name == "equity" else found

    return Result(summary, table)
