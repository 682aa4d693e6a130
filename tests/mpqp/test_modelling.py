"""Problems from cvxpy, against cvxpy's own solutions."""

import numpy as np
import pytest

from mpqp import ParameterSet, ProblemError, enumerate_regions, solve
from mpqp.modelling import from_cvxpy
from regions_cache import ExplicitSolution

cp = pytest.importorskip("cvxpy")


def tracking():
    start, target = cp.Parameter(2), cp.Parameter()
    x, u = cp.Variable((2, 4)), cp.Variable(3, bounds=[-1, 1])
    a, b = np.array([[1, 1], [0, 1]]), np.array([0.5, 1])
    steps = [x[:, k + 1] == a @ x[:, k] + b * u[k] for k in range(3)]
    cost = cp.sum_squares(x[0] - target) + cp.quad_form(x[:, 3], np.diag([1, 2])) + cp.sum_squares(u)
    return cp.Problem(cp.Minimize(cost), [x[:, 0] == start, *steps])


def transport():
    prices, supply, flows = cp.Parameter((1, 2)), cp.Parameter(nonneg=True), cp.Variable((2, 2), nonneg=True)
    income = cp.sum(prices @ cp.multiply(np.array([[1, 2], [3, 1.5]]), flows)) + 7 * supply - 3
    return cp.Problem(cp.Maximize(income), [cp.sum(flows) <= 1 + supply, flows <= 0.8])


def lasso():
    weight, signal, x = cp.Parameter(nonneg=True), cp.Parameter(2), cp.Variable(2)
    misfit = cp.sum_squares(np.array([[2, 1], [0, 1]]) @ x - signal) + cp.sum_squares(signal)
    return cp.Problem(cp.Minimize(misfit + weight * cp.norm1(x)))


def symmetric():
    goal, x = cp.Parameter((2, 2)), cp.Variable((2, 2), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - goal)), [x[0, 1] <= 0.5, x <= 1e20 + goal])


def unconstrained():
    slope, x = cp.Parameter(), cp.Variable()
    return cp.Problem(cp.Minimize(cp.square(x) + slope * x))


@pytest.mark.parametrize("build", [tracking, transport, lasso, symmetric, unconstrained])
def test_answers_come_back_by_variable(build):
    problem, random = build(), np.random.default_rng(0)
    model, values = from_cvxpy(problem), {p: random.uniform(0.1, 2, (8, *p.shape)) for p in problem.parameters()}
    domain = ParameterSet.box(*(model.theta(dict.fromkeys(values, side)) for side in (0.1, 2)))
    found = ExplicitSolution(model.problem, enumerate_regions(model.problem, domain)).evaluate(model.theta(values))
    answers = model.unpack(found.primal)
    for point in range(8):
        for parameter, value in values.items():
            parameter.value = value[point]
        assert model.sign * found.value[point] == pytest.approx(problem.solve(cp.CLARABEL), abs=1e-6)
        for variable in problem.variables():
            np.testing.assert_allclose(answers[variable][point], variable.value, atol=1e-4)


def test_parameters_that_are_not_listed_keep_their_values():
    scale, demand, x = cp.Parameter(value=4.0), cp.Parameter(value=-1.0), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [scale * x >= scale * scale * demand])
    model = from_cvxpy(problem, [demand])
    assert model.unpack(solve(model.problem, [3.0]).primal)[x] == pytest.approx(12)
    assert (scale.value, demand.value) == (4, -1)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda x, p: cp.norm2(x - p), "cone"),
        (lambda x, p: p * cp.sum_squares(x), "p scales"),
        (lambda x, p: cp.norm1(p * x - 1), "p scales"),
        (lambda x, p: p * p * x[0], "DPP"),
        (lambda x, p: -cp.sum_squares(x), "not convex"),
        (lambda x, p: cp.Variable(boolean=True) + p, "integer"),
    ],
)
def test_what_is_no_parametric_qp_is_refused(cost, words):
    with pytest.raises(ProblemError, match=words):
        from_cvxpy(cp.Problem(cp.Minimize(cost(cp.Variable(2), cp.Parameter(name="p", nonneg=True)))))


def test_parameters_are_checked():
    problem = tracking()
    target, start = problem.parameters()
    for listed in ([start], [start, target, start], [start, target, cp.Parameter()]):
        with pytest.raises(ProblemError):
            from_cvxpy(problem, listed)
    model = from_cvxpy(problem, [start, target])
    np.testing.assert_array_equal(model.theta({target: [5, 6], start: [1, 2]}), [[1, 2, 5], [1, 2, 6]])
    for values in ({start: [1, 2]}, {start: [1, 2, 3], target: 0}, {start: np.ones((3, 2)), target: [1, 2]}):
        with pytest.raises(ProblemError):
            model.theta(values)
