"""Every checkpoint loads and scores what its manifest says, and the headline ones hold on fresh seeds."""

import keras
import numpy as np
import pytest

import lgno_keras
import lgno_zoo
import pde_data
from lgno_keras.benchmarks import RECIPES, score
from lgno_keras.benchmarks.published import PUBLISHED

# The rows with a credit were fitted to APEBench's data. test_zoo_equations.py checks them.
MANIFEST = {name: row for name, row in lgno_zoo.manifest().items() if "credit" not in row}
pytestmark = pytest.mark.filterwarnings("ignore::pde_data.DataWarning")


def test_the_manifest_lists_the_files_and_every_published_lgno():
    assert {file.stem for file in lgno_zoo.FOLDER.glob("*.keras")} == set(lgno_zoo.manifest())
    assert set(MANIFEST) <= set(RECIPES)
    assert {name for name in PUBLISHED if "lgno" in name} <= set(MANIFEST)


@pytest.mark.slow
@pytest.mark.parametrize("name", MANIFEST)
def test_a_checkpoint_reproduces_its_manifest(name):
    """On the first `check.frames` frames of a trajectory; a source problem's check is its whole test set."""
    entry, file = MANIFEST[name], lgno_zoo.FOLDER / f"{name}.keras"
    model = keras.models.load_model(file)
    assert (model.count_params(), lgno_zoo.checksum(file), model.compiled) == (
        entry["parameters"],
        entry["sha256"],
        False,
    )
    error = score(model, entry["problem"], entry["check"]["frames"])["error"]
    expected = entry["check"]["error"]
    # None marks a rollout that diverges. Backends round differently, which shows where the error is itself rounding.
    assert error == (None if expected is None else pytest.approx(expected, rel=0.02, abs=2e-6))
    assert entry["task"] == "evolution" or entry["check"]["error"] == entry["error"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diffusion1d_lgno2", "ns2d_lgno16"])
def test_whole_rollouts_reproduce_the_manifest(name):
    entry = MANIFEST[name]
    assert score(lgno_keras.zoo.load(name), entry["problem"])["error"] == pytest.approx(entry["error"], abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "parameters", "limit"),
    [
        ("diffusion1d_lgno2", {}, 23, 1e-4),
        ("burgers2d_lgno4", {}, 105, 1e-3),
        ("gpe2d_lgno12", {"potential": "bichromatic"}, 370, 1e-3),
        ("se3d_lgno16", {"frames": 100}, 988, 3e-4),
        ("ns2d_lgno16", {}, 1188, 4e-4),
        ("ns2d_lgno16_closed", {}, 1188, 3e-2),
    ],
)
def test_required_accuracy_on_other_seeds(name, options, parameters, limit):
    model = lgno_keras.zoo.load(name)
    assert model.count_params() <= parameters
    assert not model.architecture.terms
    tests = [pde_data.generate(MANIFEST[name]["problem"], seed=seed, **options) for seed in (9001, 9002, 9003)]
    tests = [data.replace(forcing=None) if name.endswith("closed") else data for data in tests]
    assert np.median([lgno_keras.evaluate(model, data).relative_l2 for data in tests]) < limit


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(pde_data.DataError, match="Did you mean ns2d_lgno16"):
        lgno_keras.zoo.load("ns2d_lgno61")
