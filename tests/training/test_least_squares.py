"""The solvers behind `fit`, on problems with known answers."""

import itertools

import keras
import numpy as np
import pytest

import lgno_keras
import pde_data
from lgno_keras.inference.quadrature import Scheme
from lgno_keras.inference.regression import Regression
from lgno_keras.symbolic.terms import Factor, sum_of
from lgno_keras.training.least_squares import descent


def test_simpsons_weights():
    alpha, beta = Scheme("simpson").weights(np.array([[0.0, 0.5, 1.0]]))
    np.testing.assert_allclose([alpha[0], beta[0]], [[-1, 0, 1], [1 / 6, 4 / 6, 1 / 6]], atol=1e-14)


@pytest.mark.parametrize(("name", "degree"), [("euler", 1), ("trapezoid", 2), ("simpson", 4), ("hermite", 8)])
@pytest.mark.parametrize("smoothing", [0, 2])
def test_quadratures_are_exact_to_their_degree_on_uneven_times(name, degree, smoothing):
    scheme = Scheme(name, (smoothing, 0))
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.4, (1, scheme.frames)), axis=1) - 0.5
    alpha, beta = scheme.weights(times)

    def defect(power):
        return abs(np.sum(alpha * times**power - beta * power * times ** (power - 1)))

    assert defect(degree) < 1e-10 < defect(degree + 1)


def test_elimination_finds_the_best_subset_among_correlated_columns():
    generator = np.random.default_rng(0)
    columns = generator.normal(size=(200, 1)) + 0.2 * generator.normal(size=(200, 10))
    system = np.column_stack([columns, columns[:, [1, 4, 7]] @ [1.0, -2.0, 1.5] + 0.01 * generator.normal(size=200)])
    system /= np.linalg.norm(system, axis=0)
    regression = Regression(system[:, :-1], system[:, -1], [sum_of(Factor(c, (0,))) for c in range(10)])
    fits = {
        subset: np.linalg.lstsq(system[:, subset], system[:, -1]) for subset in itertools.combinations(range(10), 3)
    }
    best = min(fits, key=lambda subset: fits[subset][1][0])
    assert regression.path()[3] == best == (1, 4, 7)
    np.testing.assert_allclose(regression.solve(best)[0], fits[best][0], rtol=1e-8)
    assert regression.residual(best) ** 2 == pytest.approx(fits[best][1][0])


def test_numerovs_rule_is_exact_for_quartics_on_uneven_times():
    times = np.array([[-0.3, 0.1, 0.7]])
    alpha, beta = Scheme("numerov").weights(times)
    defects = [abs(np.sum(alpha * times**n - beta * n * (n - 1) * times ** (n - 2))) for n in (4, 5)]
    assert defects[0] < 1e-12 < defects[1]


def test_descent_descends_rosenbrocks_valley():
    iterates = list(
        descent(
            lambda p: np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]),
            lambda p: np.array([[-20 * p[0], 10], [-1, 0]]),
            np.array([-1.2, 1.0]),
            decayed=np.zeros(2),
            iterations=30,
        )
    )
    np.testing.assert_allclose(iterates[-1].parameters, [1, 1], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "limit"),
    [(lgno_keras.LGNO, 1e-5), (lgno_keras.MLPConv, 1e-2), (lgno_keras.LOINN, 1e-2), (lgno_keras.GNO, 0.1)],
)
def test_gauss_newton_trains_every_small_model(model, limit):
    data = pde_data.generate("diffusion1d", frames=40)
    trained = model.from_data(data, hidden=2)
    lgno_keras.train_gauss_newton(trained, data, points=600, iterations=40)
    assert lgno_keras.evaluate(trained, data).relative_l2 < limit


def test_gauss_newton_drives_keras_callbacks():
    data, seen = pde_data.generate("burgers2d", points=32), []
    model = lgno_keras.LGNO.from_data(data, hidden=4)
    callbacks = [
        keras.callbacks.LambdaCallback(on_epoch_end=lambda epoch, logs: seen.append(logs["damping"])),
        keras.callbacks.EarlyStopping("loss", min_delta=10.0, patience=2),
    ]
    history = lgno_keras.train_gauss_newton(model, data, callbacks=callbacks).history
    assert seen == history["damping"]
    assert len(seen) == 3
