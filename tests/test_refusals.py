"""Mistakes and mishaps around models and their files end in a plain message, and leave nothing behind."""

import contextlib
import os
import signal
import subprocess
import sys
from unittest import mock

import keras
import numpy as np
import pytest

import lgno_cli
import lgno_keras
import pde_data
from pde_data import DataError, plots

DATA = pde_data.generate("diffusion1d", frames=6)
posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals and limits")


@pytest.fixture(scope="module")
def law():
    return lgno_keras.from_equation("u_t = -u*u_x + 0.01*u_xx", DATA, substeps=1)


@contextlib.contextmanager
def full_disk():
    """No file can grow past 3,000 bytes."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, before[1]))
    try:
        # Python would cache a module that it imports meanwhile, cut short.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@posix_only
def test_a_full_disk_is_named_by_an_export(tmp_path):
    model = lgno_keras.zoo.load("diffusion1d_lgno2")
    with pytest.raises(DataError, match=r"file too large.*Free some space"), full_disk():
        lgno_keras.export_saved_model(model, tmp_path / "served")
    assert list(tmp_path.iterdir()) == []


@posix_only
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_full_disk_is_named_by_the_logs(tmp_path):
    model = lgno_keras.LGNO.from_data(DATA, hidden=0, degree=0)
    with pytest.raises(DataError, match=r"file too large.*Free some space"), full_disk():
        lgno_keras.train_gauss_newton(model, DATA, iterations=1, logdir=tmp_path)


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_draft_and_still_ends_the_process(tmp_path, name):
    program = (
        "import signal, time\n"
        "from pde_data.atomic import replacing\n"
        f"signal.signal(signal.{name}, signal.SIG_DFL)\n"
        "with replacing('out.nc') as draft:\n"
        "    draft.write_text('half')\n"
        f"    signal.raise_signal(signal.{name})\n"
        "    time.sleep(30)\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    ended = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=False)
    assert (ended.returncode, list(tmp_path.iterdir())) == (-getattr(signal, name), [])


USES = {
    "evaluate": lgno_keras.evaluate,
    "forecast": lgno_keras.forecast,
    "infer_forcing": lgno_keras.infer_forcing,
    "write_forecast": lambda model, data: lgno_keras.write_forecast(model, data, "out.nc"),
    "plot_check": lgno_keras.plots.plot_check,
    "train_rollout": lgno_keras.train_rollout,
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_the_wrong_kind_of_model_is_told_how_to_get_the_right_one(use):
    for wrong, fix in (("diffusion1d_lgno2", "load_model"), (keras.Sequential(), "from_keras"), (DATA, "comes first")):
        with pytest.raises(DataError, match=fix):
            use(wrong, DATA)


@pytest.mark.parametrize("wrong", ["recording.nc", DATA.u, [DATA]], ids=type)
def test_the_wrong_kind_of_recording_is_named(law, wrong):
    uses = [USES[name] for name in ("evaluate", "forecast", "infer_forcing", "write_forecast")]
    for use in [*uses, lgno_keras.LGNO.velocity, lambda model, data: model.adapted(layout=data)]:
        with pytest.raises(DataError, match=r"must be one pde_data\.FieldData"):
            use(law, wrong)


@pytest.mark.parametrize("name", ["law.h5", "law.hdf5", "law"])
def test_a_name_that_would_not_open_again_is_refused(law, tmp_path, name):
    with pytest.raises(DataError, match=r"as in law\.keras"):
        law.save(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_an_unzipped_model_opens(law, tmp_path):
    law.save(tmp_path / "law", zipped=False)
    np.testing.assert_array_equal(
        lgno_keras.load_model(tmp_path / "law").numbers.coefficients, law.numbers.coefficients
    )
    with pytest.raises(DataError, match="folder that holds no saved Keras model"):
        lgno_keras.load_model(tmp_path)


@pytest.mark.parametrize("kind", ["stencil", "fourier"])
def test_keras_writes_onnx_that_gives_the_response_or_nothing(law, tmp_path, kind):
    onnxruntime, z = pytest.importorskip("onnxruntime"), DATA.u[:, 0].astype("float32")
    model = law if kind == "fourier" else lgno_keras.zoo.load("diffusion1d_lgno2")
    response = keras.ops.convert_to_numpy(model(z))
    try:
        model.export(str(tmp_path / "law.onnx"), format="onnx", verbose=False)
    except DataError as error:
        assert "export_onnx" in str(error)
        assert list(tmp_path.iterdir()) == []
        assert kind == "fourier" or keras.backend.backend() != "tensorflow"
    else:
        session = onnxruntime.InferenceSession(tmp_path / "law.onnx")
        (made,) = session.run(None, {session.get_inputs()[0].name: z})
        np.testing.assert_allclose(made, response, atol=1e-4 * np.abs(response).max())


@pytest.mark.parametrize("options", ["-o taken.keras", "-o model.keras --plot taken.png"])
def test_an_output_that_names_a_folder_is_refused_before_the_data_are_read(tmp_path, monkeypatch, capsys, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / options.split()[-1]).mkdir()
    with pytest.raises(SystemExit, match="2"):
        lgno_cli.main(["fit", "absent.nc", *options.split()])
    assert "a folder has that name" in capsys.readouterr().err


def test_keras_fit_on_a_recording_is_pointed_to_its_windows(law):
    with pytest.raises(DataError, match=r"pde_data\.windowed"):
        law.fit(DATA)


@pytest.mark.parametrize(
    "call",
    [
        lambda array: pde_data.save(array, "never.nc"),
        lambda array: pde_data.orbit(array, None),
        pde_data.to_xarray,
        plots.plot_recording,
        lambda array: plots.plot_comparison(array, array),
        lambda array: plots.plot_error_against_time(array, array),
        plots.animate,
        lambda array: lgno_keras.calibrate("u_t = D*u_xx", array),
    ],
)
def test_an_array_is_no_recording(call):
    with pytest.raises(DataError, match="FieldData"):
        call(DATA.u)


def test_derivatives_are_no_text():
    with pytest.raises(DataError, match=r'Derivatives\("flux"\)'):
        lgno_keras.from_equation("u_t = -u*u_x", DATA, derivatives="flux")
