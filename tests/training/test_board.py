"""TensorBoard's event files, read back."""

import io

import matplotlib.image
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lgno_keras
import pde_data
from lgno_keras import LGNO, RolloutBoard
from lgno_keras.training.tensorboard import Board
from pde_data import DataError

DATA = pde_data.generate("diffusion1d", frames=9)


def events(folder):
    return EventAccumulator(str(folder), size_guidance={"scalars": 0, "images": 0, "histograms": 0}).Reload()


@pytest.mark.slow
def test_a_trainers_logdir_holds_scalars_histograms_and_images(tmp_path):
    model = LGNO.from_data(DATA, hidden=2)
    history = lgno_keras.train_adam(model, DATA, epochs=4, logdir=tmp_path).history
    log = events(tmp_path)
    for name in ("loss", "learning_rate"):
        assert [event.step for event in log.Scalars(name)] == [1, 2, 3, 4]
        np.testing.assert_allclose([event.value for event in log.Scalars(name)], history[name], rtol=1e-6)
    final = lgno_keras.evaluate(model, DATA).relative_l2
    assert log.Scalars("validation/rollout_error")[-1].value == pytest.approx(final, rel=1e-5)
    assert sorted(log.Tags()["histograms"]) == [f"coefficients/u from u at [{offset}]" for offset in (-1, 0, 1)]
    histogram = log.Histograms("coefficients/u from u at [0]")[-1].histogram_value
    assert sum(histogram.bucket) == DATA.u.size
    assert histogram.sum == pytest.approx(model.coefficients(DATA.u[0])[..., 1].sum())
    image = log.Images("validation/comparison")[-1]
    pixels = matplotlib.image.imread(io.BytesIO(image.encoded_image_string))
    assert pixels.shape[:2] == (image.height, image.width) and pixels.std() > 0.05


def test_the_callback_under_keras_fit_on_a_source(tmp_path):
    data = DATA.replace(source=DATA.u**2).frames(0, 1)
    model = lgno_keras.MLPConv.from_data(data, hidden=2)
    model.compile("adam", "mse")
    model.fit(data.u[0], data.source[0], epochs=3, callbacks=[RolloutBoard(tmp_path, data, every=2)], verbose=0)
    log = events(tmp_path)
    assert [event.step for event in log.Scalars("validation/source_error")] == [2, 3]
    assert len(log.Scalars("loss")) == len(log.Scalars("learning_rate")) == 3
    assert len(log.Tags()["histograms"]) == len(model.trainable_weights)


def test_gauss_newton_logs_its_damping(tmp_path):
    model = LGNO.from_data(DATA, hidden=2)
    history = lgno_keras.train_gauss_newton(model, DATA, iterations=3, callbacks=[RolloutBoard(tmp_path, DATA, 100)])
    log = events(tmp_path)
    np.testing.assert_allclose([event.value for event in log.Scalars("damping")], history.history["damping"], rtol=1e-6)
    assert len(log.Images("validation/comparison")) == 1


@pytest.mark.parametrize("weight", [1e3, np.nan])
def test_a_blow_up_is_logged_and_not_raised(tmp_path, weight):
    model = LGNO.from_data(DATA, hidden=0, degree=0)
    model.set_parameters(np.full(3, weight))
    with Board(tmp_path) as board:
        board.scalars({"kept": np.float32(2), "text": "a", "vector": np.ones(3), "nothing": None}, 7)
        board.model(model, DATA, 7)
    log = events(tmp_path)
    assert log.Tags()["scalars"] == ["kept", "validation/rollout_error"]
    assert log.Scalars("validation/rollout_error")[0].value == np.inf
    assert log.Images("validation/comparison")[0].step == 7


def test_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="Cannot write logs"):
        Board(tmp_path / "file")
    with pytest.raises(DataError, match="every must be"):
        RolloutBoard(tmp_path, DATA, every=0)
    with pytest.raises(DataError, match="a later one"):
        RolloutBoard(tmp_path, DATA.frames(0, 1))
