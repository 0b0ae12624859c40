"""Files from other solvers, which stay out of the repository."""

import os
from pathlib import Path

import pytest
from recording_files import noted

from pde_data import inspect, load

FOLDER = os.environ.get("LGNO_PUBLIC_DATA", "")
pytestmark = pytest.mark.skipif(not FOLDER, reason="LGNO_PUBLIC_DATA is not set")


@pytest.mark.parametrize(
    ("name", "shape", "boundary"),
    [
        ("public/burgers.mat", (101, 256, 1), None),
        ("public/burgers_sine.mat", (201, 256, 1), "periodic"),
        ("public/AC.mat", (201, 512, 1), None),
        ("public/kdv.mat", (201, 512, 1), None),
        ("public/KdV_sine.mat", (201, 512, 1), "periodic"),
        ("public/KS.mat", (251, 511, 1), "periodic"),
        ("public/kuramoto_sivishinky.mat", (251, 1024, 1), "periodic"),
        ("public/NLS.mat", (201, 256, 2), None),
        ("public/storage_1.hdf5", (2, 2, 2, 1), None),
        ("public/storage_2.hdf5", (3, 2, 2, 1), None),
        ("py-pde/two_phase_flow.hdf5", (101, 128, 1), "periodic"),
        ("py-pde/heated_rod.hdf5", (101, 96, 1), None),
        ("py-pde/excitable_box.hdf5", (81, 48, 40, 2), None),
    ],
)
def test_every_file_opens_alike_for_any_frames(name, shape, boundary):
    path = Path(FOLDER, name)
    assert inspect(path)["shape"] == [1, *shape]
    for frames in (None, 0, -1):
        data = load(path, frames=frames)
        assert (data.u.shape[2:], data.boundary) == (shape[1:], boundary)
        periodic = load(path, frames=frames, boundary="periodic")
        assert periodic.u.shape[2:] == shape[1:]
        assert noted(data, "repeated end point") == noted(periodic, "repeated end point") == (path.name == "KS.mat")
