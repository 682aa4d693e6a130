"""Interchange scheduling between grid operators under uncertain wind and load."""

from scheduling.backtesting import Backtest, backtest
from scheduling.caches.inspection import inspect_cache
from scheduling.caches.precompute import Search, precompute
from scheduling.caches.verification import verify_cache
from scheduling.errors import InputError, SolveError, TielineError
from scheduling.rolling import Horizon, Interval, read_intervals, roll
from scheduling.scheduler import Scheduler
from scheduling.schedulers.coordination import coordinate
from scheduling.schedulers.protocol import Area, Bid, Interface, Response
from scheduling.schedulers.results import Quote, Schedule
from scheduling.studies.study import Study
from scheduling.studies.template import draft_study
from scheduling.workers import cluster

__all__ = [
    "Area",
    "Backtest",
    "Bid",
    "Horizon",
    "InputError",
    "Interface",
    "Interval",
    "Quote",
    "Response",
    "Schedule",
    "Scheduler",
    "Search",
    "SolveError",
    "Study",
    "TielineError",
    "backtest",
    "cluster",
    "coordinate",
    "draft_study",
    "inspect_cache",
    "precompute",
    "read_intervals",
    "roll",
    "verify_cache",
]
