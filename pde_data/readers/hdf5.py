"""HDF5 files in no particular layout."""

from __future__ import annotations

from typing import Any

import numpy as np

from pde_data.errors import DataError
from pde_data.options import Options
from pde_data.readers.contents import Contents, text
from pde_data.readers.named_arrays import sort_arrays


def read(file: Any, options: Options) -> Contents:
    import h5py

    if "model_config" in file.attrs or {"layers", "vars"} <= set(file):
        raise DataError("The file is a Keras model, not a recording. Check the order of the arguments.")
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    datasets = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
    steps = {name: np.asarray(file.attrs[name]) for name in ("dt", "dx", "dy", "dz") if name in file.attrs}
    contents = sort_arrays("HDF5", steps | datasets, options)
    contents.units = {name: text(node.attrs["units"]) for name, node in datasets.items() if "units" in node.attrs}
    contents.units = {name.rpartition("/")[2]: unit for name, unit in contents.units.items()} | contents.units
    return contents
