"""TF32 is off while any call of a model runs, and the user's setting returns afterwards."""

import threading

import keras
import numpy as np
import pytest

import lgno_keras
from pde_data import FieldData

BACKEND = keras.backend.backend()
DATA = FieldData(np.sin(np.arange(16) * np.pi / 8).reshape(1, 1, 16, 1).astype("float32"), np.pi / 8, 0.05)


def diffusion():
    return lgno_keras.from_equation("u_t = 0.1*u_xx", DATA, substeps=1)


@pytest.fixture
def tf32_is_on():
    """Allows TF32, and gives a function that reads the switch."""
    if BACKEND == "jax":
        pytest.skip("JAX keeps the setting by thread, and inside what it has compiled")
    if BACKEND == "tensorflow":
        import tensorflow as tf

        yield tf.config.experimental.tensor_float_32_execution_enabled
        tf.config.experimental.enable_tensor_float_32_execution(True)
        return
    import torch

    torch.set_float32_matmul_precision("high")
    yield lambda: torch.backends.cuda.matmul.allow_tf32
    torch.set_float32_matmul_precision("highest")


def test_it_stays_off_until_the_last_of_two_overlapping_calls_ends(tf32_is_on):
    second_began, first_ended, seen = threading.Event(), threading.Event(), []

    class During(keras.callbacks.Callback):
        def __init__(self, action):
            super().__init__()
            self.on_predict_end = lambda logs=None: action()

    def outlast_the_first():
        second_began.set()
        first_ended.wait(60)
        seen.append(tf32_is_on())

    def predict(model, action):
        model.predict(DATA.u[:, 0], verbose=0, callbacks=[During(action)])

    second = threading.Thread(target=predict, args=(diffusion(), outlast_the_first))
    predict(diffusion(), lambda: (second.start(), second_began.wait(60)))
    first_ended.set()
    second.join()
    assert seen == [False]
    assert tf32_is_on()


def test_it_is_off_when_predict_on_batch_runs_its_graph(tf32_is_on):
    model, seen = diffusion(), []
    model.make_predict_function()
    graph = model.predict_function
    model.predict_function = lambda batch: (seen.append(tf32_is_on()), graph(batch))[1]
    model.predict_on_batch(DATA.u[:, 0])
    assert seen == [False]


@pytest.mark.skipif(BACKEND != "torch", reason="Only PyTorch has a switch for each library")
def test_each_of_pytorchs_switches_returns(request):
    import torch

    if not hasattr(torch.backends, "fp32_precision"):
        pytest.skip("This PyTorch has one switch only")
    switches = [torch.backends.cuda.matmul, torch.backends.mkldnn.matmul, torch.backends.cudnn.conv]
    request.addfinalizer(lambda: torch.set_float32_matmul_precision("highest"))
    switches[0].fp32_precision = "tf32"
    before = [switch.fp32_precision for switch in switches]
    diffusion().rollout(DATA.u[:, 0], 1)
    assert [switch.fp32_precision for switch in switches] == before
    assert torch.backends.cudnn.allow_tf32


@pytest.mark.skipif(BACKEND != "torch", reason="Only a tensor with a gradient refuses NumPy as one on a GPU does")
def test_times_and_steps_may_be_tensors_that_numpy_cannot_read():
    import torch

    model, times = diffusion(), torch.tensor([0, 0.05, 0.12], requires_grad=True)
    for given in (times, list(times)):
        end = model.rollout(DATA.u[:, 0], times=given)[:, -1]
        np.testing.assert_allclose(end, np.exp(-0.012) * DATA.u[:, 0], atol=1e-6)
    assert model.adapted(dt=times[2]).domain.dt == pytest.approx(0.12)
