"""SavedModels, as a process without this library sees them."""

import json
import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import pytest
from exported_models import BUILDERS, evolution_cases, lgno, noise
from keras import ops

from lgno_cli import main
from lgno_keras import FNO, export_saved_model
from pde_data import DataError, FieldData

ON_TENSORFLOW = keras.backend.backend() == "tensorflow"
tensorflow_only = pytest.mark.skipif(not ON_TENSORFLOW, reason="other backends export through TensorFlow")
pytestmark = pytest.mark.filterwarnings("ignore:.*left its training range")

# Reads {key: (folder, endpoint, inputs)}, and answers with each output or error message.
CLIENT = """
import functools, pickle, sys
sys.modules["lgno_keras"] = sys.modules["pde_data"] = None
import tensorflow as tf

load, results = functools.cache(tf.saved_model.load), {}
for key, (folder, endpoint, inputs) in pickle.load(sys.stdin.buffer).items():
    served, inputs = load(folder), {name: tf.constant(value) for name, value in inputs.items()}
    try:
        if endpoint == "signatures":
            results[key] = set(served.signatures)
        elif endpoint == "serving_default":
            results[key] = served.signatures[endpoint](**inputs)["output_0"].numpy()
        else:
            results[key] = getattr(served, endpoint)(**inputs).numpy()
    except tf.errors.InvalidArgumentError as error:
        results[key] = error.message
pickle.dump(results, sys.stdout.buffer)
"""
# Each export costs the other backends a process, and what runs there is the same.
EVOLUTIONS = list(BUILDERS) if ON_TENSORFLOW else ["euler"]
GRIDS = ["training", "other"]
PAGE = (Path(__file__).parents[2] / "docs/serving.md").read_text(encoding="utf-8")


def documented_requests():
    return [json.loads(body) for body in re.findall(r"^curl .*? -d '(.*?)'", PAGE, re.MULTILINE | re.DOTALL)]


def decoded(request):
    """The tensors of a request to TensorFlow Serving's REST API: columns as they are, and rows stacked."""
    rows = request.get("instances")
    columns = request["inputs"] if rows is None else {name: [row[name] for row in rows] for name in rows[0]}
    return {name: np.array(value, "int32" if name == "steps" else "float32") for name, value in columns.items()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("export")


@pytest.fixture(scope="module")
def euler(folder):
    model = BUILDERS["euler"]()
    model.save(folder / "euler.keras")
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(folder / "euler.keras"), str(folder / "served/1"), "--steps", "3"])
    return model


@pytest.fixture(scope="module")
def answers(folder, euler):
    """Every request of the tests below goes to one process: {key: (its answer, the expected one)}."""
    requests, expected = {}, {}

    def ask(key, path, endpoint, inputs, answer=None):
        requests[key], expected[key] = (str(folder / path), endpoint, inputs), answer

    for name in EVOLUTIONS:
        model, path = (euler, "served/1") if name == "euler" else (BUILDERS[name](), name)
        if model is not euler:
            export_saved_model(model, folder / path)
        for label, grid in zip(GRIDS, (model.domain.grid, (9, 7)[: model.domain.rank]), strict=True):
            for endpoint, (inputs, answer) in evolution_cases(model, grid).items():
                ask((name, label, endpoint), path, endpoint, inputs, answer)

    u, forcing = noise(2, 9, 1), noise(2, 3, 9, 1)
    start, frames = {"u0": u, "steps": 3}, euler.rollout(u, 3, forcing=forcing)
    ask("signatures", "served/1", "signatures", {})
    ask("default", "served/1", "serving_default", {"z": u}, ops.convert_to_numpy(euler(u)))
    ask("forced_rollout", "served/1", "forced_rollout", start | {"forcing": forcing}, frames)
    ask("forced_step", "served/1", "forced_step", {"u": u, "forcing": forcing[:, 0]}, frames[:, 1])
    ask("forced_forecast", "served/1", "forced_forecast", {"u0": u, "forcing": forcing}, frames)
    for request in documented_requests():
        name, inputs = request["signature_name"], decoded(request)
        ask(("documented", name), "served/1", name, inputs, euler.rollout(inputs["u0"], int(inputs.get("steps", 3))))
    ask("no steps", "served/1", "rollout", start | {"steps": 0}, u[:, None])
    ask("must not be negative", "served/1", "rollout", start | {"steps": -1})
    ask("must have steps frames", "served/1", "forced_rollout", start | {"forcing": forcing[:, :2]})
    ask("must have the field's grid", "served/1", "forced_rollout", start | {"forcing": forcing[:, :, :1]})
    if ON_TENSORFLOW:
        source = FNO.from_data(FieldData(noise(2, 1, 12, 1), 0.5, source=noise(1, 1, 12, 1)), hidden=2)
        export_saved_model(source, folder / "source")
        ask("source signatures", "source", "signatures", {})
        ask("source", "source", "serve", {"z": u}, source(u).numpy())
        euler.export(folder / "plain", verbose=False)
        ask("plain", "plain", "serving_default", {"z": u}, euler(u).numpy())

    client = subprocess.run([sys.executable, "-c", CLIENT], input=pickle.dumps(requests), capture_output=True)
    assert client.returncode == 0, client.stderr.decode()
    return {key: (answer, expected[key]) for key, answer in pickle.loads(client.stdout).items()}


def assert_close(actual, expected):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", EVOLUTIONS)
def test_the_endpoints_reproduce_the_model(answers, name, grid):
    for endpoint in ("serve", "step", "rollout"):
        assert_close(*answers[name, grid, endpoint])


def test_serve_is_the_default_signature(answers):
    stepping = {prefix + name for prefix in ("", "forced_") for name in ("step", "rollout", "forecast")}
    assert answers["signatures"][0] == {"serving_default", "serve", *stepping}
    assert_close(*answers["default"])


@pytest.mark.parametrize("endpoint", ["forced_step", "forced_rollout", "forced_forecast"])
def test_an_unforced_model_can_be_forced(answers, endpoint):
    assert_close(*answers[endpoint])


@pytest.mark.parametrize("endpoint", ["forecast", "rollout"])
def test_the_documented_requests_are_answered(answers, endpoint):
    assert_close(*answers["documented", endpoint])


def test_no_steps_give_the_start(answers):
    assert_close(*answers["no steps"])


@pytest.mark.parametrize("message", ["must not be negative", "must have steps frames", "must have the field's grid"])
def test_a_bad_request_is_told_why(answers, message):
    assert message in answers[message][0].replace("\\'", "'")


@tensorflow_only
def test_a_source_model_only_serves(answers):
    assert answers["source signatures"][0] == {"serving_default", "serve"}
    assert_close(*answers["source"])


@tensorflow_only
def test_kerass_own_export_leaves_the_grid_size_free(answers):
    assert_close(*answers["plain"])


@pytest.mark.slow
def test_saved_model_cli_runs_as_the_docs_show(folder, euler):
    program, *arguments = shlex.split(re.search(r"^saved_model_cli run .*", PAGE, re.MULTILINE).group())
    u0 = noise(1, 32, 1)
    np.save(folder / "u0.npy", u0)
    result = subprocess.run([Path(sys.executable).with_name(program), *arguments], cwd=folder, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert_close(np.load(folder / "forecast/output_0.npy"), euler.rollout(u0, 50))


@pytest.fixture
def source_model():
    return lgno(FieldData(noise(2, 1, 8, 1), 0.5, source=noise(1, 1, 8, 1)))


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out/assets").mkdir(parents=True)
    (tmp_path / "out/assets/stale").touch()
    (tmp_path / "out/saved_model.pb").write_bytes(b"earlier")
    return tmp_path / "out"


@tensorflow_only
def test_an_earlier_saved_model_is_replaced_whole(source_model, earlier):
    export_saved_model(source_model, earlier)
    assert (earlier / "saved_model.pb").read_bytes() != b"earlier"
    assert not (earlier / "assets/stale").exists()
    assert list(earlier.parent.iterdir()) == [earlier]


@tensorflow_only
def test_an_interrupted_export_leaves_the_earlier_one(source_model, earlier, monkeypatch):
    def interrupted(model, folder):
        Path(folder).mkdir()
        raise KeyboardInterrupt

    monkeypatch.setattr("lgno_keras.serving.endpoints.write_endpoints", interrupted)
    with pytest.raises(KeyboardInterrupt):
        export_saved_model(source_model, earlier)
    assert (earlier / "saved_model.pb").read_bytes() == b"earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (".", "it holds notes.txt"),
        ("assets", "it holds stale"),
        ("notes.txt", "a file"),
        ("notes.txt/1", "Cannot make"),
    ],
)
def test_other_files_are_never_replaced(source_model, earlier, path, message):
    (earlier / "notes.txt").write_text("mine")
    with pytest.raises(DataError, match=message):
        export_saved_model(source_model, earlier / path)
    assert (earlier / "notes.txt").read_text() == "mine"
    assert (earlier / "assets/stale").exists()


def test_steps_that_cannot_be_taken_are_refused(source_model, tmp_path):
    with pytest.raises(DataError, match="takes no time steps"):
        export_saved_model(source_model, tmp_path / "out", steps=3)
    with pytest.raises(DataError, match="steps must be"):
        export_saved_model(BUILDERS["euler"](), tmp_path / "out", steps=0)


def test_a_path_in_place_of_a_model_is_refused(tmp_path):
    with pytest.raises(DataError, match="load_model"):
        export_saved_model("model.keras", tmp_path / "out")
