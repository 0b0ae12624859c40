"""ONNX files, as onnxruntime runs them."""

import sys

import keras
import numpy as np
import pytest
from exported_models import BUILDERS, evolution_cases, lgno, noise, recording
from keras import ops

import lgno_keras
import pde_data
from lgno_cli import main
from lgno_keras.serving.export import export_onnx
from pde_data import DataError, FieldData

onnxruntime = pytest.importorskip("onnxruntime")
ON_TENSORFLOW = keras.backend.backend() == "tensorflow"
tensorflow_only = pytest.mark.skipif(not ON_TENSORFLOW, reason="other backends export through TensorFlow")
pytestmark = pytest.mark.filterwarnings("ignore:.*left its training range")

MODELS = BUILDERS | {
    "etdrk4": lambda: lgno(recording((9,), 1), integrator="etdrk4", substeps=3),
    "fno": lambda: lgno_keras.FNO.from_data(recording((8,), 1), hidden=2),
    "3d flow": lambda: lgno(recording((4, 5, 3), 3), incompressible=True),
}


def opened(file):
    return onnxruntime.InferenceSession(file, providers=["CPUExecutionProvider"])


def lgno_export(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["export", *map(str, arguments)])
    return stop.value.code


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS if ON_TENSORFLOW else ["etdrk4"])
def test_a_step_is_the_models_for_any_batch(name, tmp_path):
    model = MODELS[name]()
    export_onnx(model, tmp_path / "new/step.onnx")
    session = opened(tmp_path / "new/step.onnx")
    inputs, expected = evolution_cases(model, model.domain.grid)["step"]
    assert [value.name for value in session.get_inputs()] == list(inputs)
    change = np.abs(expected - inputs["u"]).max()
    for rows in ([0], [1, 0, 1]):
        batch = {key: value[rows if len(value) > 1 else [0] * len(rows)] for key, value in inputs.items()}
        np.testing.assert_allclose(session.run(["u_next"], batch)[0], expected[rows], rtol=0, atol=1e-4 * change)


@tensorflow_only
def test_the_command_writes_one_file_that_forecasts(tmp_path):
    assert lgno_export("diffusion1d_lgno2", tmp_path / "m.onnx") == 0
    assert [path.is_file() for path in tmp_path.iterdir()] == [True]
    session, data = opened(tmp_path / "m.onnx"), pde_data.generate("diffusion1d", seed=3, samples=2, frames=21)
    assert [value.shape for value in (*session.get_inputs(), *session.get_outputs())] == [["batch", 32, 1]] * 2
    u = data.u[:, 0].astype("float32")
    for _ in range(20):
        (u,) = session.run(None, {"u": u})
    np.testing.assert_allclose(u, data.u[:, 20], atol=1e-5)


@tensorflow_only
def test_a_source_model_gives_its_source(tmp_path):
    export_onnx(lgno_keras.zoo.load("gpe2d_lgno12"), tmp_path / "m.onnx")
    data = pde_data.generate("gpe2d", seed=3)
    inputs = {name: data.read(name)[:, 0].astype("float32") for name in ("u", "conditioning")}
    (source,) = opened(tmp_path / "m.onnx").run(["source"], inputs)
    assert np.linalg.norm(source - data.source[:, 0]) < 1e-3 * np.linalg.norm(data.source)


@pytest.mark.slow
@tensorflow_only
def test_a_fitted_kuramoto_sivashinsky_step(public_data, tmp_path):
    data = pde_data.load(public_data / "public/KS.mat")
    model = lgno_keras.fit(data.frames(0, data.num_frames // 2))
    export_onnx(model, tmp_path / "ks.onnx")
    u = data.u[0, ::25].astype("float32")
    expected = model.rollout(u, 1)[:, 1]
    (actual,) = opened(tmp_path / "ks.onnx").run(None, {"u": u})
    error = np.linalg.norm(actual - expected, axis=1) / np.linalg.norm(expected - u, axis=1)
    assert error.max() < 1e-3


class Spectral(lgno_keras.FieldOperator):
    """u_t = u_x on [0, 2π), by FFT inside the law."""

    def respond(self, z):
        real, imaginary = ops.rfft(z)
        k = ops.arange(real.shape[-1], dtype=z.dtype)
        return ops.irfft((-k * imaginary, k * real), fft_length=z.shape[-1])


@tensorflow_only
def test_ffts_inside_the_law_and_inside_a_loop(tmp_path):
    x = np.arange(15, dtype="float32")[None, :, None] * np.float32(2 * np.pi / 15)
    domain = lgno(recording((15,), 1, forced=False)).domain
    export_onnx(Spectral(domain, {"method": "rk4", "substeps": 5}), tmp_path / "m.onnx")
    (moved,) = opened(tmp_path / "m.onnx").run(None, {"u": np.sin(3 * x)})
    np.testing.assert_allclose(moved, np.sin(3 * (x + domain.dt)), atol=1e-5)


def test_mistakes_get_the_fix_and_write_nothing(tmp_path, capsys, monkeypatch):
    model, file = lgno(FieldData(noise(2, 1, 8, 1), 0.5, source=noise(1, 1, 8, 1))), tmp_path / "m.onnx"
    assert lgno_export("diffusion1d_lgno2", file, "--steps", 3) == 2
    assert "one time step" in capsys.readouterr().err
    with pytest.raises(DataError, match="Use export_onnx"):
        lgno_keras.export_saved_model(model, file)
    with pytest.raises(DataError, match="a folder has that name"):
        export_onnx(model, tmp_path)
    monkeypatch.setitem(sys.modules, "tf2onnx", None)
    with pytest.raises(DataError, match=r"lgno-keras\[onnx\]"):
        export_onnx(model, file)
    assert not list(tmp_path.iterdir())
