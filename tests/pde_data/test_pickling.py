"""A lazy recording goes to other processes as the way to open it."""

import copy
import multiprocessing
import pickle
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from recording_files import X, dataset_2d, wave, write_hdf5

from pde_data import DataError, FieldData, from_xarray, load, save
from pde_data.lazy import LazyArray

TIMES = np.arange(400) / 10
LONG = wave(TIMES)


@pytest.mark.parametrize("name", ["data.nc", "data.npz", "data.csv"])
def test_a_pickle_holds_no_values_and_stays_lazy(tmp_path, monkeypatch, name):
    field = LONG[None, ..., None]
    save(FieldData(field, 0.125, 0.1, forcing=-field, mask=X > 0.5), tmp_path / name)
    monkeypatch.chdir(tmp_path)
    pickled = pickle.dumps(load(name, lazy=True, stride=2).frames(10, 300, 2))
    monkeypatch.chdir(tmp_path.parent)
    assert len(pickled) < LONG.nbytes / 10
    data = copy.deepcopy(pickle.loads(pickled))
    assert isinstance(data.u, LazyArray)
    np.testing.assert_allclose(data.u[0, ..., 0], LONG[10:300:2, ::2])
    np.testing.assert_allclose(data.forcing[0, ..., 0], -LONG[10:300:2, ::2])
    np.testing.assert_array_equal(data.mask, X[::2] > 0.5)


def test_a_lazy_dataset_pickles():
    data = pickle.loads(pickle.dumps(from_xarray(dataset_2d(), lazy=True, fields="v")))
    np.testing.assert_array_equal(data.u[0, ..., 0], dataset_2d()["v"])


def test_a_file_that_has_changed_is_not_read_in_its_place(tmp_path):
    np.savez(tmp_path / "data.npz", u=LONG, x=X, t=TIMES)
    pickled = pickle.dumps(load(tmp_path / "data.npz", lazy=True))
    np.savez(tmp_path / "data.npz", u=LONG[1:], x=X, t=TIMES[1:])
    with pytest.raises(DataError, match="written again"):
        np.asarray(pickle.loads(pickled).u)


LOADER = """
import sys, numpy, torch, pde_data

class Frames(torch.utils.data.Dataset):
    def __init__(self, data): self.data = data
    def __len__(self): return self.data.num_frames
    def __getitem__(self, frame): return self.data.u[0, frame, :, 0]

if __name__ == "__main__":
    frames = Frames(pde_data.load("data.h5", lazy=True))
    loader = torch.utils.data.DataLoader(frames, 50, num_workers=2, multiprocessing_context=sys.argv[1])
    numpy.save("batches.npy", torch.cat(list(loader)).numpy())
"""


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("torch"), reason="needs PyTorch")
@pytest.mark.parametrize("start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_pytorch_data_loader_with_workers(tmp_path, start):
    write_hdf5(tmp_path / "data.h5", {"u": LONG, "x": X, "t": TIMES}, compression="gzip")
    (tmp_path / "loader.py").write_text(LOADER)
    subprocess.run([sys.executable, "loader.py", start], cwd=tmp_path, check=True, timeout=300)
    np.testing.assert_array_equal(np.load(tmp_path / "batches.npy"), LONG)
