"""A user's own Keras model of a response, with all that a FieldOperator can do."""

import keras
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lgno_keras
import pde_data
from lgno_keras.layers import CoefficientMLP, StencilContract, StencilPatches
from pde_data import DataError, DataWarning, FieldData

X, DT, RATE = np.arange(16) * np.pi / 8, 0.1, 0.5
GROWTH = 1 + DT * RATE * (2 * np.cos(X[1]) - 2)
"""Of sin x in one Euler step of RATE times the second difference."""
DATA = FieldData((GROWTH ** np.arange(9)[:, None] * np.sin(X))[None, ..., None], X[1], DT)


def diffusion(rate=RATE, points=None):
    field, weights = keras.Input((points, 1)), keras.layers.Dense(1, use_bias=False)
    model = keras.Model(field, weights(StencilPatches()(field)))
    weights.set_weights([np.array([[0], [0], [rate]])])
    return model


def regularised(**options):
    keras.utils.set_random_seed(0)
    field = keras.Input((None, 1))
    features = StencilPatches()(field)
    coefficients = keras.layers.Dropout(0.5)(CoefficientMLP(3, 4, **options)(features))
    return keras.Model(field, StencilContract()([coefficients, features]))


def test_it_rolls_out_on_any_grid_and_is_scored():
    model = lgno_keras.from_keras(diffusion(), DATA)
    twice = np.tile(DATA.u, (1, 1, 2, 1))
    np.testing.assert_allclose(model.rollout(twice[:, 0], 8), twice, atol=1e-6)
    assert lgno_keras.evaluate(model, DATA).relative_l2 < 1e-6
    assert lgno_keras.evaluate(model, DATA.frames(0, None, 2)).relative_l2 < 1e-6


def test_a_model_that_keras_cannot_copy_runs_at_another_time_step():
    decay = keras.Sequential([keras.layers.Lambda(lambda u: (GROWTH - 1) / DT * u)])
    assert lgno_keras.evaluate(lgno_keras.from_keras(decay, DATA), DATA.frames(0, None, 2)).relative_l2 < 1e-6


@pytest.mark.slow
def test_rollout_training_moves_the_users_own_weights_and_logs_its_forecast(tmp_path):
    network = diffusion(0.3)
    model = lgno_keras.from_keras(network, DATA)
    before = lgno_keras.evaluate(model, DATA).relative_l2
    lgno_keras.train_rollout(model, DATA, steps=2, epochs=30, learning_rate=0.003, logdir=tmp_path)
    errors = EventAccumulator(str(tmp_path)).Reload().Scalars("validation/rollout_error")
    assert errors[-1].value < 0.1 * before
    assert lgno_keras.evaluate(lgno_keras.from_keras(network, DATA), DATA).relative_l2 < 0.1 * before


@pytest.mark.slow
def test_dropout_and_penalties_do_not_disturb_keras_fit_on_trajectories_or_a_forecast():
    network = regularised(activation="tanh", kernel_regularizer="l2", activity_regularizer="l1")
    model = lgno_keras.from_keras(network, DATA, integrator="rk4", substeps=2)
    model.compile(keras.optimizers.Adam(0.01), "mse")
    losses = model.fit(pde_data.windowed(DATA, steps=2), epochs=5, shuffle=False, verbose=0).history["loss"]
    assert losses[-1] < 0.9 * losses[0]
    np.testing.assert_array_equal(model.rollout(DATA.u[:, 0], 2), model.rollout(DATA.u[:, 0], 2))


@pytest.mark.parametrize("points", [None, 16])
def test_it_is_saved_with_its_domain_even_if_the_model_was_compiled(tmp_path, points):
    network = diffusion(points=points)
    network.compile("adam", "mse")
    network.train_on_batch(0 * DATA.u[0], 0 * DATA.u[0])
    lgno_keras.from_keras(network, DATA).save(tmp_path / "model.keras")
    assert lgno_keras.evaluate(lgno_keras.load_model(tmp_path / "model.keras"), DATA).relative_l2 < 1e-6


@pytest.mark.slow
def test_it_is_exported(tmp_path):
    import tensorflow as tf

    model, u0 = lgno_keras.from_keras(diffusion(), DATA), DATA.u[:, 0].astype("float32")
    lgno_keras.export_saved_model(model, tmp_path / "served")
    served = tf.saved_model.load(tmp_path / "served")
    np.testing.assert_allclose(served.rollout(u0, 8), DATA.u, atol=1e-6)
    onnxruntime = pytest.importorskip("onnxruntime")
    lgno_keras.export_onnx(model, tmp_path / "step.onnx")
    (stepped,) = onnxruntime.InferenceSession(tmp_path / "step.onnx").run(None, {"u": u0})
    np.testing.assert_allclose(stepped, DATA.u[:, 1], atol=1e-6)


def test_an_unbuilt_model_identifies_a_source_from_a_field_and_its_conditioning():
    u, known = np.random.default_rng(0).normal(size=(2, 4, 1, 6, 5, 1))
    data = FieldData(u, 1.0, boundary="neumann", conditioning=known, source=2 * u - known)
    model = lgno_keras.from_keras(keras.Sequential([keras.layers.Dense(1)]), data)
    model.set_weights([np.array([[2.0], [-1.0]]), np.zeros(1)])
    assert lgno_keras.evaluate(model, data).relative_l2 < 1e-6


def test_a_model_that_does_not_suit_the_data_is_told_why():
    with pytest.raises(DataError, match=r"but it gives \(1, 16, 3\)"):
        lgno_keras.from_keras(keras.Sequential([StencilPatches()]), DATA)
    with pytest.raises(DataError, match="it fails on that"):
        lgno_keras.from_keras(diffusion(points=20), DATA)
    with pytest.warns(DataWarning, match="wrong beside the walls"):
        lgno_keras.from_keras(diffusion(), DATA.replace(boundary="neumann"))


@pytest.mark.parametrize("activation", ["relu", "softmax", None, "layer"])
def test_the_coefficient_network_is_a_chain_of_dense_layers(activation):
    def options():
        chosen = keras.layers.LeakyReLU(0.2) if activation == "layer" else activation
        return {"activation": chosen, "kernel_regularizer": "l2", "bias_regularizer": keras.regularizers.L1(0.3)}

    x, penalty = np.random.default_rng(0).normal(size=(2, 5, 3)).astype("float32"), {"activity_regularizer": "l2"}
    last = keras.layers.Dense(2, **options() | penalty | {"activation": None})
    dense = keras.Sequential([keras.Input((5, 3)), keras.layers.Dense(4, **options()), last])
    dense.set_weights([weight + 0.1 for weight in dense.get_weights()])
    layer = CoefficientMLP.from_config(CoefficientMLP(2, [4], **options(), **penalty).get_config())
    layer.build(x.shape)
    layer.set_weights(dense.get_weights())
    np.testing.assert_allclose(*(keras.ops.convert_to_numpy(each(x)) for each in (layer, dense)), atol=1e-6)
    np.testing.assert_allclose(*(keras.ops.convert_to_numpy(sum(each.losses)) for each in (layer, dense)), rtol=1e-5)


@pytest.mark.slow
def test_the_librarys_trainers_count_a_weights_penalty():
    def first_loss(**options):
        model = lgno_keras.from_keras(regularised(**options), DATA)
        size = sum(np.sum(weight**2) for weight in model.get_weights())
        return lgno_keras.train_adam(model, DATA, epochs=1).history["loss"][0], size

    (plain, size), (penalised, _) = first_loss(), first_loss(kernel_regularizer=keras.regularizers.L2(2.0))
    assert penalised - plain == pytest.approx(2 * size, rel=1e-3)
