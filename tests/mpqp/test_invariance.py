"""Data that do not matter change no answer. Each disguise returns a problem, and the way back to the plain `x`."""

import numpy as np
import pytest

from mpqp import InfeasibleError, ParameterSet, ProblemError, enumerate_regions, solve
from tests.mpqp.problems import KINDS, by_clarabel, changed, memberships, random_problem, unit_box


def sizes(random, count):
    """Magnitudes from 1e-9 to 1e20: all alike, or each its own."""
    return 10 ** random.uniform(-9, 20, count if random.random() < 0.5 else 1) * np.ones(count)


def with_rows(problem, rows, row_gain, row_lower, row_upper, penalty):
    more = {"rows": rows, "row_gain": row_gain, "row_lower": row_lower, "row_upper": row_upper, "penalty": penalty}
    return changed(problem, **{name: np.concatenate([getattr(problem, name), new]) for name, new in more.items()})


def slack_bounds(problem, random):
    """The bounds become rows, and their places go to bounds that are far away."""
    n, far = problem.n_variables, 100 + sizes(random, problem.n_variables)
    moved = with_rows(problem, np.eye(n), -problem.upper_gain, np.full(n, -np.inf), problem.upper, np.full(n, np.inf))
    moved = with_rows(moved, np.eye(n), -problem.lower_gain, problem.lower, np.full(n, np.inf), np.full(n, np.inf))
    return changed(moved, lower=-far, upper=far, lower_gain=None, upper_gain=None), lambda x: x


def slack_rows(problem, random):
    size = sizes(random, 12)[:, None]
    rows, gain = (size * random.uniform(-1, 1, (12, k)) for k in (problem.n_variables, problem.n_parameters))
    limit, penalty = (
        size[:, 0] * (100 + sizes(random, 12)),
        np.where(random.random(12) < 0.5, sizes(random, 12), np.inf),
    )
    return with_rows(problem, rows, gain, -limit, limit, penalty), lambda x: x


def idle_variables(problem, random):
    """Dear ones that would ease the soft rows, and ones of any cost that are in no row."""
    n, acts = problem.n_variables, random.random(12) < 0.5
    columns = random.uniform(-1, 1, (problem.n_rows, 12)) * acts * np.isfinite(problem.penalty)[:, None]
    below = {
        name: np.pad(getattr(problem, name), ((0, 12), (0, 0))) for name in ("cost_gain", "lower_gain", "upper_gain")
    }
    return changed(
        problem,
        hessian=np.pad(problem.hessian, (0, 12)),
        cost=np.r_[problem.cost, 100 * acts + sizes(random, 12)],
        rows=np.c_[problem.rows, columns],
        lower=np.r_[problem.lower, np.zeros(12)],
        upper=np.r_[problem.upper, sizes(random, 12)],
        **below,
    ), lambda x: x[:n]


def rescaled(problem, random):
    c, r = 10 ** random.uniform(-6, 6, problem.n_variables), 10 ** random.uniform(-9, 9, problem.n_rows)
    return changed(
        problem,
        hessian=problem.hessian * np.outer(c, c),
        cost=problem.cost * c,
        cost_gain=problem.cost_gain * c[:, None],
        rows=problem.rows * c * r[:, None],
        row_gain=problem.row_gain * r[:, None],
        row_lower=problem.row_lower * r,
        row_upper=problem.row_upper * r,
        penalty=problem.penalty / r,
        lower=problem.lower / c,
        upper=problem.upper / c,
        upper_gain=problem.upper_gain / c[:, None],
    ), lambda x: x * c


def repriced(problem, random):
    names, factor = ("hessian", "cost", "cost_gain", "penalty"), 10 ** random.uniform(-12, 12)
    return changed(problem, **{name: getattr(problem, name) * factor for name in names}), lambda x: x


def moved(problem, random):
    origin = np.round(10 ** random.uniform(2, 6) * random.uniform(-1, 1, problem.n_variables))
    return changed(
        problem,
        cost=problem.cost - problem.hessian @ origin,
        row_lower=problem.row_lower + problem.rows @ origin,
        row_upper=problem.row_upper + problem.rows @ origin,
        lower=problem.lower + origin,
        upper=problem.upper + origin,
    ), lambda x: x - origin


def slack_and_rescaled(problem, random):
    return rescaled(slack_rows(slack_bounds(problem, random)[0], random)[0], random)


DISGUISES = [slack_bounds, slack_rows, idle_variables, rescaled, repriced, moved, slack_and_rescaled]


def assert_as_good(plain, x, theta, wanted):
    assert plain.excess(x, theta)[np.isinf(plain.penalty)].max(initial=0) < 1e-6
    assert (plain.lower - 1e-6 < x).all()
    assert (x < plain.upper + plain.upper_gain @ theta + 1e-6).all()
    assert plain.objective(x, theta) == pytest.approx(wanted, abs=1e-6)


def assert_unchanged(disguise, kind, seed):
    random = np.random.default_rng(seed)
    plain = random_problem(random, kind)
    (problem, back), domain = disguise(plain, random), unit_box(plain.n_parameters)
    points = random.uniform(-1, 1, (500, plain.n_parameters))
    try:
        regions = enumerate_regions(plain, domain)
    except (InfeasibleError, ProblemError):
        with pytest.raises((InfeasibleError, ProblemError)):
            enumerate_regions(problem, domain)
        return
    partition = enumerate_regions(problem, domain)
    assert partition.complete
    np.testing.assert_array_equal(memberships(partition, points, 0), memberships(regions, points, 0))
    for theta in points[:4]:
        if (wanted := by_clarabel(plain, theta)) is None:
            with pytest.raises(InfeasibleError):
                solve(problem, theta)
            continue
        for found in (solve(problem, theta), partition.locate(theta).solution(theta)):
            assert found.active_set is not None
            assert_as_good(plain, back(found.primal), theta, wanted[0])
            if disguise not in (repriced, moved):
                assert found.value == pytest.approx(wanted[0], abs=1e-6)


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_disguise_changes_no_answer(disguise, kind):
    for seed in (0, 1, 2, 13, 93, 138, 143):
        assert_unchanged(disguise, kind, seed)


@pytest.mark.parametrize("kind", KINDS)
def test_parameters_far_from_the_origin_keep_their_digits(kind):
    random = np.random.default_rng(3)
    plain = random_problem(random, kind)
    origin = np.full(plain.n_parameters, 1e7)
    problem = changed(
        plain,
        cost=plain.cost - plain.cost_gain @ origin,
        row_lower=plain.row_lower + plain.row_gain @ origin,
        row_upper=plain.row_upper + plain.row_gain @ origin,
        upper=plain.upper - plain.upper_gain @ origin,
    )
    partition = enumerate_regions(problem, ParameterSet.box(origin - 1, origin + 1))
    assert partition.complete
    answers = [(theta, by_clarabel(plain, theta)) for theta in random.uniform(-1, 1, (10, plain.n_parameters))]
    got = [partition.locate(origin + theta).value(origin + theta) for theta, wanted in answers if wanted]
    assert got
    assert got == pytest.approx([wanted[0] for _, wanted in answers if wanted], abs=1e-6)
