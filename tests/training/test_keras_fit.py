"""The models under Keras's own `fit`."""

import keras
import numpy as np
import pytest

import lgno_keras
import pde_data

DATA = pde_data.generate("diffusion1d", frames=41)


@pytest.mark.slow
def test_the_loss_falls_tenfold_with_tensorboard(tmp_path):
    train = pde_data.generate("diffusion1d")
    model = lgno_keras.LGNO.from_data(train, hidden=16)
    model.compile("adam", "mse")
    board = keras.callbacks.TensorBoard(tmp_path)
    history = model.fit(pde_data.windowed(train, batch_size=8), epochs=20, callbacks=[board], shuffle=False, verbose=0)
    assert history.history["loss"][-1] < history.history["loss"][0] / 10
    assert list(tmp_path.glob("train/events.*"))


@pytest.mark.slow
def test_a_compiled_model_survives_saving(tmp_path):
    crops = pde_data.windowed(DATA, batch_size=20, crop=16, shuffle=False)
    model = lgno_keras.LGNO.from_data(DATA, hidden=4)
    model.compile(keras.optimizers.Adam(0.03), lgno_keras.RelativeL2(), weighted_metrics=[lgno_keras.RelativeL2Error()])
    model.fit(crops, epochs=2, shuffle=False, verbose=0)
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(loaded.rollout(DATA.u[:, 0], 2), model.rollout(DATA.u[:, 0], 2))

    rate = np.diff(DATA.u[0], axis=0) / DATA.dt
    expected = np.linalg.norm(keras.ops.convert_to_numpy(model(DATA.u[0, :-1])) - rate) / np.linalg.norm(rate)
    scores = loaded.evaluate(crops, return_dict=True, verbose=0)
    assert scores["relative_l2_error"] == pytest.approx(expected, rel=1e-4)
    assert loaded.fit(crops, epochs=3, shuffle=False, verbose=0).history["loss"][-1] < scores["loss"]


@pytest.mark.slow
def test_backup_and_restore_resumes_exactly(tmp_path):
    def interrupt(epoch, logs):
        if epoch == 2:
            raise KeyboardInterrupt

    def train(*callbacks):
        model = lgno_keras.LGNO.from_data(DATA, hidden=2)
        model.compile("adam", "mse")
        batches = pde_data.windowed(DATA, batch_size=20, epoch=0)
        history = model.fit(batches, epochs=4, callbacks=list(callbacks), shuffle=False, verbose=0)
        return model.law.parameters, history.epoch

    folder = str(tmp_path / "backup")
    with pytest.raises(KeyboardInterrupt):
        train(keras.callbacks.BackupAndRestore(folder), keras.callbacks.LambdaCallback(on_epoch_begin=interrupt))
    resumed, epochs = train(keras.callbacks.BackupAndRestore(folder))
    assert epochs == [2, 3]
    np.testing.assert_array_equal(resumed, train()[0])
