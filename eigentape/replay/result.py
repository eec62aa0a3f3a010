"""What a run gives back."""

import html
import os
from pathlib import Path

import pandas as pd

from eigentape.engine.scoring.scores import Shown, flat, shown_in
from eigentape.report.run_page import run_page
from eigentape.results.holdings import shares_over_time
from eigentape.results.records import RunRecords, read_run

_BRIEF = [score.key for score in shown_in(Shown.BRIEF)]


class Result:
    """The scores and records of a run. In a notebook it shows its report."""

    def __init__(self, records: RunRecords) -> None:
        self.summary = records.summary
        """The contents of summary.json."""
        self._records = records

    @property
    def table(self) -> pd.DataFrame:
        """The comparison: a row of scores per strategy."""
        rows = {
            name: {k: v for k, v in flat(scores).items() if not isinstance(v, dict | list)}
            for name, scores in self.summary["strategies"].items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename(columns={"count": "forecasts"})
        return table.drop(columns=["sharpe_interval", "next_bar"], errors="ignore").rename_axis(
            "strategy"
        )

    @property
    def equity(self) -> pd.DataFrame:
        """A column per strategy, indexed by time."""
        return self._records["equity"]

    @property
    def returns(self) -> pd.DataFrame:
        """Each bar's return, apart from deposits. A column per strategy, indexed by time."""
        return self._records.returns

    @property
    def holdings(self) -> pd.DataFrame:
        """The shares held at each close. `holdings["ma"]` has a column for each symbol."""
        return shares_over_time(self.fills, self.ledger, self.equity.index)

    @property
    def fills(self) -> pd.DataFrame:
        return self._records["fills"]

    @property
    def orders(self) -> pd.DataFrame:
        return self._records["orders"]

    @property
    def trades(self) -> pd.DataFrame:
        """The closed round trips."""
        return self._records["trades"]

    @property
    def ledger(self) -> pd.DataFrame:
        """Every change in cash or shares that is not a fill: splits, dividends, interest, fees."""
        return self._records["ledger"]

    @property
    def positions(self) -> pd.DataFrame:
        """What was held at the end."""
        return self._records["positions"]

    @property
    def exposure(self) -> pd.DataFrame:
        return self._records["exposure"]

    @property
    def series(self) -> pd.DataFrame:
        """What the strategies noted with `ctx.record`."""
        return self._records["series"]

    @property
    def forecasts(self) -> pd.DataFrame | None:
        """None unless the config has `save_forecasts: true`."""
        return self._records.find("forecasts")

    def __repr__(self) -> str:
        return "\n".join([self.table[_BRIEF].to_string(), *self._records.failures()])

    def _repr_html_(self) -> str:
        page = html.escape(run_page(self._records).render())
        frame = f'<iframe srcdoc="{page}" style="width:100%;height:900px;border:0"></iframe>'
        return self.table[_BRIEF].to_html(na_rep="", float_format="{:.3f}".format) + frame


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens the folder of a run or of a paper account."""
    return Result(read_run(Path(folder)))
