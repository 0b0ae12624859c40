"""Files saved by every released format version still open, and give what they gave then."""

from pathlib import Path

import keras
import numpy as np
import pytest

import lgno_keras
import pde_data
from lgno_keras.models.field_operator import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"


def test_the_present_format_has_a_fixture_of_every_model_class():
    classes = {name.lower() for name in lgno_keras.models.__all__} - {"fieldoperator"}
    assert classes <= {file.stem for file in (FIXTURES / f"v{FORMAT_VERSION}").glob("*.keras")}


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*/*.keras")), ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_stored_model_gives_its_stored_output(file):
    model, stored = keras.models.load_model(file), np.load(file.with_name("expected.npz"))
    z = np.concatenate([stored["u"][:, 0], stored["conditioning"][:, 0]], axis=-1).astype("float32")
    outputs = {file.stem: keras.ops.convert_to_numpy(model(z))}
    if f"{file.stem}_rollout" in stored:
        outputs[f"{file.stem}_rollout"] = model.rollout(z[..., :2], 2, z[..., 2:], stored["forcing"])
    for name, values in outputs.items():
        np.testing.assert_allclose(values, stored[name], atol=2e-5 * np.abs(stored[name]).max())


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*/lines/*.keras")), ids=lambda file: file.stem)
def test_a_stored_law_on_a_line_gives_its_stored_rollout(file):
    model, stored = keras.models.load_model(file), np.load(file.with_name("rollouts.npz"))
    given = {key.split()[1]: stored[key] for key in stored if key.startswith(f"{file.stem} ")}
    change = stored[file.stem] - given["u0"][:, None]
    np.testing.assert_allclose(model.rollout(steps=4, **given), stored[file.stem], atol=1e-3 * np.abs(change).max())


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*/recording.nc")), ids=lambda file: file.parent.name)
def test_a_stored_recording_opens_whole(file):
    data, stored = pde_data.load(file), np.load(file.with_name("expected.npz"))
    for name in ("u", "conditioning", "forcing"):
        np.testing.assert_array_equal(getattr(data, name), stored[name])
    assert (data.spacing, data.dt, data.names, data.units) == ((0.5, 0.5), 0.01, ("a", "b"), {"a": "K", "x": "m"})
    assert data.boundary == ["periodic", ({"value": 1.0}, "neumann")]
