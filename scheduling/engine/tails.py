"""What a sample cannot show of itself, added to its runs so that their spread shows it.

Runs of Sobol points share their strata. So they often count the very same number of scenarios beyond a step in a
price, or in a mode, though the true share is a fraction of a scenario more or less; and all may miss a rare shortage.
They then agree on a wrong answer. The remedy is Agresti and Coull's for a binomial share: pseudo-observations.

In each run, each mode gains most of a scenario, spread over the tail beyond each area's highest net load, or its
lowest. The mode keeps its mean and its share, so only steps and bends in the prices feel that.
"""

from collections.abc import Iterator

import numpy as np

from mpqp.arrays import Indices, Matrix, Vector
from mpqp.blas import without_blas_threads
from scheduling.studies.forecast import REPLICATIONS, Forecast, replications
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.study import Study

# Eight runs that agree leave a chance of up to 1 - 0.05^(1/8) = 0.31 that another would count one scenario more.
# Adding this many scenarios to half of the runs gives an interval of that half-width.
_PSEUDO = 0.7
_PER_CHANCE = _PSEUDO / 0.31
_HALVINGS = np.arange(12)  # each point of a tail stands for half the chance of the one before
_SHARES = 0.5**_HALVINGS / (0.5**_HALVINGS).sum()
_OUTERMOST = 32  # scenarios whose spacing gives a tail's length


def runs_with_tails(study: Study, scenarios: Matrix) -> Iterator[ScenarioSet]:
    """The independent runs of `scenarios` (scenarios by sources), each with its pseudo-scenarios."""
    mixture, labels = study.mixture, _nearest_modes(study.mixture, scenarios)
    chances = mixture.weights if study.has_forecast else np.ones(1)
    members = (scenarios[labels == k] if k in labels else mixture.means[[k]] for k in range(len(chances)))
    with without_blas_threads():
        tails = [_tails(study, own) for own in members]
    floor = np.minimum(mixture.bounds[0], scenarios.min(axis=0))
    ceiling = np.maximum(mixture.bounds[1], scenarios.max(axis=0))
    owners = [source.area for source in study.sources]
    patterns = np.unique(owners, return_inverse=True)[1]
    for run, rows in enumerate(replications(len(scenarios))):
        values, weights, due = [], [], chances * (rows.stop - rows.start)
        rounding = np.minimum(_PER_CHANCE * np.abs(due - due.round()), _PSEUDO)
        for k, (high, low) in enumerate(tails):
            own = scenarios[rows][labels[rows] == k]
            tail = np.where([_sign(run, pattern) for pattern in patterns.tolist()], high, low).clip(floor, ceiling)
            if len(own):
                own = (own - _PSEUDO / len(own) * (_SHARES @ tail - own.mean(axis=0))).clip(floor, ceiling)
            share = len(own) + rounding[k] * _sign(run, -1 - k)
            values += [own, tail]
            weights.append(np.r_[np.ones(len(own)), _PSEUDO * _SHARES] * share / (len(own) + _PSEUDO))
        joined = np.concatenate(weights)
        yield ScenarioSet(np.vstack(values)[joined > 0], joined[joined > 0] / joined.sum())


def _sign(run: int, pattern: int) -> int:
    """0 or 1, from the rows of a Hadamard matrix, so that two areas' tails do not cancel in a flow."""
    return (run & (pattern % (REPLICATIONS - 1) + 1)).bit_count() % 2


def _nearest_modes(mixture: Forecast, scenarios: Matrix) -> Indices:
    """Any grouping is valid. One that parts the modes keeps the intervals narrow."""
    if len(mixture.weights) < 2:
        return np.zeros(len(scenarios), np.int64)
    modes = zip(mixture.weights, mixture.means.clip(*mixture.bounds), np.maximum(mixture.sds, 1e-6), strict=True)
    fits = [np.log(w) - (((scenarios - mean) / sd) ** 2 / 2 + np.log(sd)).sum(axis=1) for w, mean, sd in modes]
    return np.asarray(np.argmax(fits, axis=0))


def _tails(study: Study, scenarios: Matrix) -> Matrix:
    """By side, point and source: every area's tails, of high and of low net load."""
    net_load = np.array([1.0 if source.kind == "load" else -1.0 for source in study.sources])
    found = np.empty((2, len(_HALVINGS), len(net_load)))
    for own in filter(len, map(study.columns, study.areas)):
        found[:, :, own] = [_tail(scenarios[:, own], side * net_load[own]) for side in (1, -1)]
    return found


def _tail(scenarios: Matrix, direction: Vector) -> Matrix:
    """Points from the furthest scenario in `direction` outwards, where an exponential tail halves its chance."""
    heights, count = scenarios @ direction, min(_OUTERMOST, len(scenarios) // 4)
    outer = np.argpartition(-heights, count)[: count + 1]
    outer = outer[np.argsort(-heights[outer])]
    outwards = scenarios[outer].mean(axis=0) - scenarios.mean(axis=0)
    # In such a tail, rank times spacing is exponential too (Renyi). Its median is blind to a few wide gaps.
    halving = np.median(-np.diff(heights[outer]) * np.arange(1, count + 1)) if count else 0.0
    step = outwards * halving / rise if halving and (rise := outwards @ direction) > 0 else 0 * outwards
    return np.asarray(scenarios[outer[0]] + np.outer(_HALVINGS + 0.5, step))
