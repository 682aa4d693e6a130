"""What each way of scheduling would have cost over a past period."""

from scheduling.backtesting.results import POLICIES, Backtest, Outcome

__all__ = ["POLICIES", "Backtest", "Outcome"]
