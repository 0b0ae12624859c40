"""The examples of training in two processes and of a rollout on two devices. They choose JAX themselves."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import keras
import pytest
from equation_kinds import ALL_KINDS

import lgno_keras
import pde_data
from pde_data import DataError

EXAMPLES = Path(__file__).parents[1] / "examples"
ON_JAX = keras.backend.backend() == "jax"
needs_jax = pytest.mark.skipif(importlib.util.find_spec("jax") is None, reason="JAX is not installed")

# With four devices some slabs touch no wall, and the spectra do not divide evenly.
FOUR_DEVICES = """
import numpy as np
from equation_kinds import ALL_KINDS, error_inside, solved, start_of
from lgno_keras import GNO, LGNO
from pde_data import DataError, FieldData

normal = np.random.default_rng(0).normal
for kind, grid, boundary, options in [
    (LGNO, (16,), "periodic", {"integrator": "etdrk4"}),
    (LGNO, (16,), ("open", {"derivative": 0.5}), {"radius": 2}),
    (LGNO, (8, 3, 5), "periodic", {"incompressible": True}),
    (GNO, (24,), {"value": 1.0}, {}),
]:
    u = normal(size=(2, 1, *grid, len(grid))) + 0.05 * normal(size=(2, 4, *grid, len(grid)))
    data = FieldData(u, 0.5, 0.1, boundary, conditioning=normal(size=(2, 1, *grid, 1)))
    model = kind.from_data(data, 3, **options)
    for weight in model.trainable_weights:
        weight.assign(0.3 * normal(size=weight.shape))
    inputs = {"conditioning": data.conditioning, "forcing": u, "rim": u if model.domain.has_open_side else None}
    print(np.abs(model.rollout(u[:, 0], 3, devices=4, **inputs) - model.rollout(u[:, 0], 3, **inputs)).max())
for points in (26, 20):
    try:
        model.rollout(u[:, 0, :1].repeat(points, 1), 1, u[:, 0, :1].repeat(points, 1), devices=4)
    except DataError as error:
        print(error)
for kind in ALL_KINDS:
    model, data, tolerance = solved(kind)
    devices = 2 if kind == "uneven" else 4
    print(error_inside(model.rollout(data.u[:, 0], 7, devices=devices, **start_of(model, data)), data.u) / tolerance)
"""


def run(*arguments, **environment):
    environment = os.environ | {"JAX_PLATFORMS": "cpu"} | environment
    result = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
@needs_jax
def test_two_processes_train_to_the_weights_of_one():
    output = run(EXAMPLES / "data_parallel.py")
    assert "2 devices in 2 processes" in output
    assert float(re.search(r"one process: (\S+)", output)[1]) < 1e-5


@pytest.mark.slow
@needs_jax
def test_two_devices_give_the_rollout_of_one_and_never_gather_the_grid(tmp_path):
    flags = f"--xla_dump_to={tmp_path} --xla_dump_hlo_as_text --xla_dump_hlo_module_re=jit_compiled"
    output = run(EXAMPLES / "sharded_rollout.py", XLA_FLAGS=flags)
    results = re.findall(r"(\w+): the field changed by (\S+), .* by (\S+)", output)
    assert [name for name, _, _ in results] == ["periodic", "walled", "etdrk4"]
    assert all(float(difference) < 1e-3 * float(change) for _, change, difference in results)

    programs = [file.read_text() for file in sorted(tmp_path.glob("*after_optimizations.txt"))]
    split = [program for program in programs if "num_partitions=2" in program]
    exchanges = [set(re.findall(r" (all-[\w-]+|collective-[\w-]+)\(", program)) for program in split]
    assert exchanges == [{"collective-permute"}, {"collective-permute"}, {"collective-permute", "all-to-all"}]
    for program in split:
        assert re.search(r"\[[\d,]*\b16,32\b", program)
        assert not re.search(r"\[[\d,]*\b32,32\b", program)


@pytest.mark.skipif(not ON_JAX, reason="runs with the JAX backend's tests")
def test_four_devices_share_grids_of_other_ranks_and_boundaries():
    path = os.pathsep.join(sys.path)
    lines = run("-c", FOUR_DEVICES, JAX_NUM_CPU_DEVICES="4", PYTHONPATH=path).splitlines()
    differences, (uneven, thin), equations = lines[:4], lines[4:6], lines[6:]
    assert [float(error) < 1 for error in equations] == [True] * len(ALL_KINDS)
    assert [float(difference) < 1e-5 for difference in differences] == [True] * 4
    assert "26 points" in uneven
    assert "at least 6" in thin


@pytest.mark.parametrize(
    ("kind", "devices", "message"),
    [
        (lgno_keras.LGNO, 0, "whole number of at least 1"),
        (lgno_keras.LGNO, 4096, "JAX sees" if ON_JAX else "KERAS_BACKEND=jax"),
        (lgno_keras.CNO, 2, "whole grid" if ON_JAX else "KERAS_BACKEND=jax"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(kind, devices, message):
    data = pde_data.generate("diffusion1d", frames=2)
    with pytest.raises(DataError, match=message):
        kind.from_data(data, 2).rollout(data.u[:, 0], 1, devices=devices)
