from eigentape.engine.descriptions import documented
from eigentape.engine.jit import Floats
from eigentape.strategies.models.portfolios import equal_risk
from eigentape.strategies.risk_based import RiskBasedStrategy


@documented
class RiskParity(RiskBasedStrategy):
    """Long every symbol, so that each adds the same to the portfolio's variance."""

    def weigh(self, covariance: Floats) -> Floats:
        return equal_risk(covariance)
