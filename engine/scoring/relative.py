"""A strategy's returns against its benchmark's."""

import math

import numpy as np

from eigentape.engine.jit import Floats
from eigentape.engine.scoring.performance import FLAT


class Relative:
    """From both's returns over the risk-free rate, while both were solvent. Undefined is None."""

    def __init__(self, own: Floats, benchmark: Floats | None, periods_per_year: float) -> None:
        self.beta: float | None = None
        self.alpha: float | None = None
        self.information_ratio: float | None = None
        if benchmark is None or (bars := min(len(own), len(benchmark))) < 3:
            return
        own = own[:bars]
        benchmark = benchmark[:bars]
        if benchmark.std() > FLAT:
            self.beta = float(np.cov(own, benchmark)[0, 1] / benchmark.var(ddof=1))
            self.alpha = float(own.mean() - self.beta * benchmark.mean()) * periods_per_year
        active = own - benchmark
        if active.std() > FLAT:
            per_bar = float(active.mean() / active.std(ddof=1))
            self.information_ratio = per_bar * math.sqrt(periods_per_year)
