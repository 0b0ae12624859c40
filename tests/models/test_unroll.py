"""Differentiable rollouts, and Keras's `fit` through them."""

import keras
import numpy as np
import pytest
from equation_kinds import T, X, error_inside, field, solved, start_of
from keras import ops
from laws import random_data, scrambled

import lgno_keras
import pde_data
from lgno_keras import LGNO
from pde_data import DataError, DataWarning

normal = np.random.default_rng(0).normal


@pytest.mark.parametrize("kind", ["dealiased", "wave", "uneven", "mask", "sensed"])
def test_each_kind_of_equation_unrolls_to_its_solution(kind):
    model, data, tolerance = solved(kind)
    frames = model.unroll(data.u[:, 0], 3, **start_of(model, data))
    assert ops.is_tensor(frames)
    assert error_inside(ops.convert_to_numpy(frames), data.u[:, :4]) < tolerance


def test_a_second_order_law_unrolls_from_two_frames_and_mistakes_are_named():
    model, data, tolerance = solved("wave")
    u = data.u
    assert error_inside(ops.convert_to_numpy(model.unroll(u[:, 1], 2, previous=u[:, 0])), u[:, 1:4]) < tolerance
    with pytest.raises(DataError, match="velocity="):
        model.unroll(u[:, 0], 2)
    with pytest.raises(DataError, match="forcing must have the shape"):
        model.unroll(u[:, 0], 3, forcing=u[:, :2], velocity=u[:, 0])
    model.compile("adam", "mse")
    for train in (lambda: model.fit(pde_data.windowed(data, steps=2)), lambda: lgno_keras.train_rollout(model, data)):
        with pytest.raises(DataError, match="second order in time"):
            train()


@pytest.mark.parametrize("kind", ["network", "equation"])
def test_the_gradient_matches_finite_differences(kind):
    data = random_data(conditioning=1)
    if kind == "network":
        model = scrambled(LGNO.from_data(data, 3, substeps=2), 0.1)
    else:
        text = f"u_t = -0.1 u u_x - 0.3 u_xxxx + {data.conditioning_names[0]} u"
        model = lgno_keras.from_equation(text, data, integrator="etdrk2", substeps=2)
    weights, probe = model.trainable_weights, normal(size=(1, 4, 16, 1)).astype("float32")
    point = [data.u[:, 0], data.conditioning[:, 0], data.u[:, :3], *(weight.numpy() for weight in weights)]
    point = [array.astype("float32") for array in point]

    def loss(u0, conditioning, forcing, *values):
        with keras.StatelessScope(list(zip(weights, values, strict=True))):
            return ops.sum(model.unroll(u0, 3, conditioning, forcing) * ops.convert_to_tensor(probe))

    def forecast(arrays):
        for weight, value in zip(weights, arrays[3:], strict=True):
            weight.assign(value)
        return np.sum(model.rollout(arrays[0], 3, *arrays[1:3]) * probe, dtype=np.float64)

    gradients = gradient(loss, [ops.convert_to_tensor(array) for array in point])
    for index, slope in enumerate(gradients):
        slope = ops.convert_to_numpy(slope)
        nudge = 0.01 * slope / np.linalg.norm(slope)
        ahead, behind = (forecast([*point[:index], point[index] + s * nudge, *point[index + 1 :]]) for s in (1, -1))
        assert (ahead - behind) / 0.02 == pytest.approx(np.linalg.norm(slope), rel=3e-3)


def gradient(loss, point):
    if keras.backend.backend() == "jax":
        import jax

        return jax.jit(jax.grad(lambda arrays: loss(*arrays)))(point)
    if keras.backend.backend() == "torch":
        import torch

        return torch.autograd.grad(loss(*(array.requires_grad_() for array in point)), point)
    import tensorflow as tf

    with tf.GradientTape() as tape:
        tape.watch(point)
        return tape.gradient(loss(*point), point)


@pytest.mark.slow
def test_fit_on_trajectories_finds_a_continuous_law():
    """Forward differences of these frames would give 0.0825."""
    data = field(np.exp(-4 * T) * np.sin(2 * X), spacing=X[1], dt=1.0)
    model = lgno_keras.from_equation("u_t = 0.04 u_xx", data)
    windows = pde_data.windowed(data, steps=4)
    model.compile(keras.optimizers.Adam(0.1, beta_1=0.5), "mse", weighted_metrics=[lgno_keras.RelativeL2Error()])
    model.fit(windows.repeat(60), validation_data=windows, shuffle=False, verbose=0)
    assert lgno_keras.explain(model).terms["u_t"]["u_xx"] == pytest.approx(0.1, rel=0.01)
    assert model.report["stale"] is True
    assert model.predict(windows, verbose=0).shape == (4, 4, 32, 1)


def test_fit_warns_when_it_spoils_an_accurate_model():
    model = lgno_keras.zoo.load("diffusion1d_lgno2")
    model.compile("adam", lgno_keras.RelativeL2())
    with pytest.warns(DataWarning, match=r"made this model worse.*train_rollout"):
        model.fit(pde_data.windowed(pde_data.generate("diffusion1d", frames=9)), shuffle=False, verbose=0)
