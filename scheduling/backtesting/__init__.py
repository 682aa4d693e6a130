"""What each way of scheduling would have cost over a past period."""

from scheduling.backtesting.results import POLICIES, Backtest, Outcome
from scheduling.backtesting.run import backtest

__all__ = ["POLICIES", "Backtest", "Outcome", "backtest"]
