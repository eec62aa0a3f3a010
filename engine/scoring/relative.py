"""A strategy's returns against its benchmark's."""

import math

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
        centred = benchmark - benchmark.mean()
        if (squares := float((centred * centred).sum())) > bars * FLAT**2:
            self.beta = float((own * centred).sum()) / squares
            self.alpha = float(own.mean() - self.beta * benchmark.mean()) * periods_per_year
        active = own - benchmark
        if (deviation := float(active.std(ddof=1))) > FLAT:
            self.information_ratio = float(active.mean()) / deviation * math.sqrt(periods_per_year)
