"""The paper's recipe, and the loop that it shares with rollout training."""

import keras
import numpy as np
import pytest
from keras import ops

import lgno_keras
import pde_data
from lgno_keras import LGNO, train_adam
from lgno_keras.training.batches import Sampling
from lgno_keras.training.gradient_loop import flat_weights
from lgno_keras.training.gradient_step import compile_step, on_device
from lgno_keras.training.objectives import OneStep
from pde_data import DataError, DataWarning

DATA = pde_data.generate("diffusion1d", frames=21)
WHOLE = Sampling(batch_size=None, crop=None, stride=1, symmetry=None, seed=0)


def loss_of(model, data, sampling=WHOLE):
    objective = OneStep(model, [data], sampling)
    return float(ops.convert_to_numpy(objective.loss(next(objective.batches(0)))))


@pytest.mark.slow
def test_the_papers_recipe_recovers_from_an_unstable_start(tmp_path):
    model = LGNO.from_data(DATA, hidden=2, differences=False)
    history = train_adam(model, DATA, learning_rate=1e-2, epochs=300, rollout_steps=4).history
    assert history["loss"][-1] < 0.05 < 1 < history["loss"][0]
    assert not any(history["skipped"])
    assert (np.diff(history["seconds"]) > 0).all()
    assert not model.compiled and not hasattr(model, "optimizer")
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(flat_weights(keras.models.load_model(tmp_path / "model.keras")), flat_weights(model))


def test_plateaus_halve_the_rate_and_the_best_weights_stay():
    def spoil(epoch, logs):
        if epoch >= 3:
            model.set_parameters(np.ones(model.count_params()))

    model = LGNO.from_data(DATA, hidden=2)
    options = {"learning_rate": 8e-3, "min_learning_rate": 2e-3, "plateau": 2, "patience": 8}
    history = train_adam(model, DATA, **options, callbacks=[keras.callbacks.LambdaCallback(on_epoch_begin=spoil)])
    np.testing.assert_allclose(history.history["learning_rate"], [8e-3] * 5 + [4e-3] * 2 + [2e-3] * 4, rtol=1e-6)
    assert loss_of(model, DATA) == pytest.approx(history.history["loss"][2], rel=1e-5)


def test_keras_callbacks_drive_a_compiled_model(tmp_path):
    model, batches = LGNO.from_data(DATA, hidden=2), []
    model.compile("sgd", "mse")
    optimizer = model.optimizer
    callbacks = [
        keras.callbacks.LearningRateScheduler(lambda epoch: 0.01 / (epoch + 1)),
        keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: batches.append(batch)),
        keras.callbacks.EarlyStopping("loss", min_delta=10, patience=2),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
    ]
    history = train_adam(model, DATA, batch_size=8, callbacks=callbacks)
    np.testing.assert_allclose(history.history["learning_rate"], [0.01, 0.005, 0.01 / 3], rtol=1e-6)
    assert batches == [0, 1] * 3
    assert len((tmp_path / "log.csv").read_text().splitlines()) == 4
    assert model.optimizer is optimizer


def test_a_source_on_crops_with_validation():
    data = pde_data.generate("burgers2d", points=24)
    model = lgno_keras.MLPConv.from_data(data, hidden=4)
    options = {"learning_rate": 0.03, "epochs": 45, "crop": 12, "batch_size": 2, "validate_every": 20}
    errors = train_adam(model, data, **options, validation_data=data).history["val_error"]
    assert len(errors) == 3
    assert lgno_keras.evaluate(model, data).relative_l2 == pytest.approx(min(errors), rel=1e-5)
    assert min(errors) < 0.7


def test_a_large_baseline_stops_on_time():
    history = train_adam(lgno_keras.DeepONet.from_data(DATA, hidden=2), DATA, seconds=1e-3, batch_size=4).history
    assert len(history["loss"]) == 1 and np.isfinite(history["loss"][0])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_loss_has_no_units(unit):
    scaled = DATA.replace(u=DATA.u * unit, dt=DATA.dt * 1e3)
    losses = [loss_of(LGNO.from_data(data, hidden=2, differences=False), data) for data in (DATA, scaled)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_gaps_do_not_count():
    u = DATA.u.copy()
    u[0, 5, 7] = np.nan
    model = LGNO.from_data(DATA, hidden=0, degree=0)
    lgno_keras.train_gauss_newton(model, DATA, iterations=8)
    assert loss_of(model, DATA.replace(u=u)) < 1e-8


def test_a_step_that_is_not_finite_changes_nothing():
    model, optimizer = keras.Sequential([keras.Input((1,)), keras.layers.Dense(1)]), keras.optimizers.Adam()
    optimizer.build(model.trainable_variables)
    step = compile_step(lambda x: ops.sum(ops.sqrt(ops.square(x * model.weights[0]))), model, optimizer)

    def state_after(value):
        loss, _ = step(on_device(np.array([value], "float32")))
        return float(loss), np.concatenate([v.numpy().ravel() for v in (*model.variables, *optimizer.variables)])

    _, before = state_after(1.0)
    # At zero the loss is finite, but its gradient is not.
    for value in (np.nan, np.inf, 0.0):
        loss, after = state_after(value)
        assert np.isnan(loss)
        np.testing.assert_array_equal(after, before)
    loss, after = state_after(1.0)
    assert np.isfinite(loss) and np.isfinite(after).all() and not np.array_equal(after, before)


def test_training_gives_up_when_no_step_is_finite():
    model = LGNO.from_data(DATA, hidden=2)
    start = flat_weights(model)
    with pytest.warns(DataWarning, match="no batch gave a finite loss"):
        history = train_adam(model, DATA.replace(u=DATA.u * 1e30)).history
    assert history["skipped"] == [1]
    np.testing.assert_array_equal(flat_weights(model), start)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.u, {}, "Wrap an array"),
        (DATA.replace(source=DATA.u), {}, "task is evolution"),
        (DATA.replace(conditioning=DATA.u), {}, "1D field"),
        (DATA, {"epochs": 0}, "epochs must be"),
        (DATA, {"learning_rate": -1}, "learning_rate must be"),
        (DATA, {"batch_size": 0}, "batch_size must be"),
        (DATA, {"rollout_steps": 30}, "needs 31 frames"),
        (DATA, {"callbacks": [print]}, "callbacks must be"),
        (DATA, {"crop": 8}, "FNO reads the whole grid"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(DataError, match=message):
        train_adam(lgno_keras.FNO.from_data(DATA, hidden=2), data, **options)
