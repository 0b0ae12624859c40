"""float64 models on the active backend. The switches are global, so this file also runs as a process of its own."""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace

import keras
import numpy as np
import pytest
from equation_kinds import T, X, field
from keras import ops

from lgno_keras import CNO, FNO, GNO, LGNO, DeepONet, from_equation
from lgno_keras.discretisation import host
from lgno_keras.stepping.rollout import Rollout
from pde_data import DataError, FieldData

BACKEND = keras.backend.backend()
normal = np.random.default_rng(0).normal
CASES = {
    "euler": ((7, 7), {"incompressible": True, "symmetry": "swap_xy_uv", "footprint": "cross"}),
    "rk4": ((7,), {"substeps": 3, "degree": 1}),
    "etdrk4": ((7,), {}),
}
BASELINES = [DeepONet, FNO, CNO, GNO]


def recording(grid, boundary="periodic"):
    return FieldData(
        normal(size=(1, 1, *grid, len(grid))) + 0.05 * normal(size=(1, 3, *grid, len(grid))), 0.3, 0.1, boundary
    )


def complaint(action):
    """What an action refuses or warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            action()
        except DataError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught if "float64" in str(warning.message))


def stencil_errors(method, file):
    """A saved and loaded model's distances from the same law in NumPy."""
    grid, options = CASES[method]
    data = recording(grid, ({"value": 0.1}, {"derivative": 0.7}) if method == "rk4" else "periodic")
    model = LGNO.from_data(data, 3, integrator=method, dtype="float64", **options)
    law = replace(model.law, parameters=0.2 * normal(size=model.count_params()))
    model.set_parameters(law.parameters)
    model.save(file)
    model = keras.models.load_model(file)
    twin = Rollout(replace(model.stepper(), xp=host, respond=lambda z: law.respond(z, model.domain)), "float64")
    u, forcing = data.u[:, 0], data.u
    frames = next(twin.pieces(u, 3, {"forcing": forcing}))
    if method == "euler":
        response = (next(twin.pieces(u, 1, {}))[:, 0] - u) / data.dt
    else:
        response = np.moveaxis(law.respond(np.moveaxis(u, -1, 0), model.domain), 0, -1)
    return [
        np.abs(ops.convert_to_numpy(model(u)) - response).max(),
        np.abs(model.rollout(u, 3, forcing=forcing)[:, 1:] - frames).max(),
    ]


def roughness(function, u):
    """A second difference so fine that it holds only rounding."""
    below, at, above = ops.convert_to_numpy(function(u * (1 + 1e-7 * np.array([-1.0, 0.0, 1.0]))[:, None, None]))
    return float(np.abs(below - 2 * at + above).max() / np.abs(above - below).max())


def measure(file):
    data, results = recording((7,)), {}
    u = data.u[:, 0]

    def make():
        return LGNO.from_data(data, 3, dtype="float64")

    results["no switch"] = complaint(make)
    if BACKEND != "tensorflow":
        keras.config.set_x64_mode("explicit_x64")
    results["x64 mode"] = complaint(make)
    if BACKEND == "jax":
        import jax

        jax.config.update("jax_enable_x64", True)
    for method in CASES:
        results[method] = stencil_errors(method, file)
    for kind in BASELINES:
        results[kind.__name__] = roughness(kind.from_data(data, 3, dtype="float64"), u)
    heat = np.exp(-0.4 * T) * np.sin(2 * X)
    exact = from_equation("u_t = 0.1 u_xx", field(heat, spacing=X[1], dt=0.1), dtype="float64")
    frames = exact.rollout(heat[:1, :, None], 7), ops.convert_to_numpy(exact.unroll(heat[:1, :, None], 7))
    results["equation"] = [np.abs(made[0, ..., 0] - heat).max() for made in frames]
    results["predict"] = complaint(lambda: make().predict(u, verbose=0))
    results["compile"] = complaint(lambda: make().compile("adam", "mse"))

    keras.config.set_floatx("float64")
    keras.config.set_dtype_policy("float64")
    model = LGNO.from_data(data, 3)
    results["floatx"] = [model.compute_dtype, roughness(lambda z: model.predict(z, verbose=0), u)]
    results["floatx complaint"] = complaint(lambda: model.compile("adam", "mse"))
    single = LGNO.from_data(data, 3, integrator="rk4", substeps=2, dtype="float32")
    results["float32"] = single.rollout(u, 3, forcing=data.u).dtype.name
    return results


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    if BACKEND != "tensorflow" and not hasattr(keras.config, "x64_mode"):
        pytest.skip("this Keras has float64 on TensorFlow only")
    environment = {name: value for name, value in os.environ.items() if "X64" not in name}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    file = tmp_path_factory.mktemp("float64") / "model.keras"
    process = subprocess.run([sys.executable, __file__, file], env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout.splitlines()[-1])


@pytest.mark.slow
@pytest.mark.parametrize("method", CASES)
def test_a_loaded_models_response_and_rollout_equal_numpys(results, method):
    assert max(results[method]) < 1e-13


def test_an_equation_is_solved_to_rounding(results):
    assert max(results["equation"]) < 1e-13


@pytest.mark.parametrize("kind", BASELINES)
def test_a_baseline_resolves_changes_that_float32_would_lose(results, kind):
    assert results[kind.__name__] < 1e-5


def test_floatx_makes_models_float64_through_predict(results):
    dtype, rounding = results["floatx"]
    assert dtype == "float64"
    assert rounding < 1e-5
    assert not results["floatx complaint"]


def test_a_float32_model_stays_float32_under_the_switches(results):
    assert results["float32"] == "float32"


def test_each_missing_switch_is_named(results):
    assert ("set_x64_mode" in results["no switch"]) == (BACKEND != "tensorflow")
    assert ("jax_enable_x64" in results["x64 mode"]) == (BACKEND == "jax")
    assert "set_floatx" in results["predict"]
    assert "set_floatx" in results["compile"]


def test_a_keras_without_the_switch_has_float64_on_tensorflow_only(monkeypatch):
    monkeypatch.delattr(keras.config, "x64_mode", raising=False)
    said = complaint(lambda: LGNO.from_data(recording((7,)), 3, dtype="float64"))
    assert said == "" if BACKEND == "tensorflow" else "Upgrade to Keras 3.16" in said


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
