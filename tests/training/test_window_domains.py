"""Training at the windows' own time steps, and refusing windows from other points or walls."""

import keras
import numpy as np
import pytest
from laws import with_equations

import lgno_keras
import pde_data
from lgno_keras.discretisation.derivatives import Derivatives
from pde_data import DataError, DataWarning, FieldData

X = np.arange(16) * np.pi / 8
EVEN, UNEVEN = 0.05 * np.arange(9), np.array([0, 0.03, 0.15, 0.2, 0.34, 0.36, 0.47, 0.6])


def decaying(times, **options):
    u = np.exp(-0.3 * times)[:, None] * np.sin(X)
    return FieldData(u[None, ..., None], **{"spacing": X[1], "times": times} | options)


def driven(times):
    """u = cos(3t) sin x, which u_t = -0.3 u + forcing keeps up."""
    u, rate = (part[None, :, None, None] * np.sin(X)[:, None] for part in (np.cos(3 * times), -3 * np.sin(3 * times)))
    return FieldData(u, X[1], times=times, forcing=rate + 0.3 * u)


def decay(rate=0.3, integrator="rk4"):
    model = lgno_keras.from_equation(
        f"u_t = -{rate}*u", decaying(EVEN), derivatives=Derivatives(), integrator=integrator, substeps=1
    )
    model.compile(keras.optimizers.Adam(0.02, beta_1=0.5, epsilon=1e-14), "mse")
    return model


def rate_of(model):
    return -lgno_keras.explain(model).terms["u_t"]["u"]


def rms_error(model, windows):
    return np.sqrt(model.evaluate(windows, verbose=0))


@pytest.mark.slow
@pytest.mark.parametrize("times", [2 * EVEN, UNEVEN], ids=["every second frame", "uneven"])
def test_keras_fit_finds_the_rate_at_other_time_steps(times):
    model = decay(0.36)
    model.fit(pde_data.windowed(decaying(times), 2, steps=2).repeat(12), shuffle=False, verbose=0)
    assert rate_of(model) == pytest.approx(0.3, rel=0.02)
    assert model.domain.dt == pytest.approx(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("recordings", [[UNEVEN], [UNEVEN, EVEN]], ids=["uneven", "mixed"])
def test_train_rollout_finds_it_too(recordings):
    model, data = decay(0.36), [decaying(times) for times in recordings]
    lgno_keras.train_rollout(model, data, steps=2, epochs=12, batch_size=3, learning_rate=0.02)
    assert rate_of(model) == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("kind", ["rk4", "etdrk4", "stencil etdrk4"])
def test_the_true_law_follows_a_forcing_through_uneven_frames(kind):
    if kind.startswith("stencil"):
        model = with_equations(decaying(EVEN), [{"u": -0.3}], integrator="etdrk4")
        model.compile(loss="mse")
    else:
        model = decay(integrator=kind)
    assert rms_error(model, pde_data.windowed(driven(UNEVEN), steps=4)) < 1e-4


def test_a_stiff_law_takes_several_of_its_own_steps_between_far_frames():
    model = lgno_keras.from_equation("u_t = -30*u", decaying(EVEN), integrator="rk4", substeps=2)
    model.compile(loss="mse")
    far = FieldData(decaying(1000 * EVEN).u, X[1], 0.5)
    assert rms_error(model, pde_data.windowed(far, 8, steps=2)) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0.25}, r"adapted\(spacing=\(0.25,\)\)"),
        ({"boundary": "neumann"}, r"adapted\(boundary='neumann'"),
        ({"mask": X < 5}, r"adapted\(layout=data\)"),
        ({"source": np.ones((1, 1, 16, 1))}, "task is evolution"),
    ],
)
def test_windows_of_another_domain_are_refused_wherever_they_are_given(options, message):
    model, suited = decay(), pde_data.windowed(decaying(EVEN), steps=2)
    other = pde_data.windowed(decaying(EVEN, **options), steps=1 if "source" in options else 2)
    for use in (model.fit, model.evaluate, lambda windows: model.fit(suited, validation_data=windows)):
        with pytest.raises(DataError, match=message):
            use(other.take(1))


def test_joined_datasets_of_two_time_steps_are_refused():
    first, second = (pde_data.windowed(decaying(times), steps=2) for times in (EVEN, 2 * EVEN))
    with pytest.raises(DataError, match="in one list"):
        decay().fit(first.concatenate(second))


def test_an_euler_model_is_warned_of_pairs_at_another_step():
    model, coarse = lgno_keras.LGNO.from_data(decaying(EVEN), hidden=0, degree=0), decaying(2 * EVEN)
    model.compile("adam", "mse")
    for train in (
        lambda: model.fit(pde_data.windowed(coarse), shuffle=False, verbose=0),
        lambda: lgno_keras.train_adam(model, coarse, epochs=1),
        lambda: lgno_keras.train_gauss_newton(model, coarse, iterations=1),
    ):
        with pytest.warns(DataWarning, match=r"adapted\(dt=0.1, substeps=1\)"):
            train()
