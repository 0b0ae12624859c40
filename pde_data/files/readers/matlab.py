"""MATLAB files: v4 to v7 through SciPy, and v7.3, which is HDF5."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pde_data.files.contents import Contents, StoredArray, is_numeric, text
from pde_data.files.memory import check_fits
from pde_data.files.options import Options
from pde_data.files.readers.named_arrays import sort_arrays

_DEEPEST_NESTING = 4
_MOST_CELLS = (100_000, 10_000, 1000)
"""By the depth of nesting, where the counts multiply."""
_MOST_CHANNEL_CELLS = 3
"""So few cells may be a vector's components rather than frames, and are joined only if they are chosen by name."""
Leaf = tuple[str, Any]


def version_before_hdf5(head: bytes) -> str | None:
    """ "v5" or "v4", if these are the first bytes of such a file."""
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "v5"
    # Version 4 has no signature. It begins with the first matrix's type, size and name.
    for machine, order in enumerate("<>" if len(head) > 20 else ""):
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", head)
        known = kind // 100 == 10 * machine and kind % 100 < 60 and kind % 10 < 3 and is_complex in (0, 1)
        if (
            known
            and min(rows, columns) >= 0
            and 1 < length <= 64
            and head[20 : 19 + length].decode("latin-1").isidentifier()
        ):
            return "v4"
    return None


def read_whole_file(path: Path, version: str, options: Options) -> Contents:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        # SciPy cannot list a file that holds an object, such as a table or a string, but can load its other arrays.
        with suppress(TypeError):
            declared = sum(math.prod(shape) * (4 if kind == "single" else 8) for _, shape, kind in whosmat(file))
            check_fits(declared, "This MATLAB file, which can only be read whole,", "Save it with -v7.3 to read parts.")
        file.seek(0)
        stored = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    arrays = dict(leaf for name, value in stored.items() for leaf in _leaves_v5(name, value, options.chosen))
    return sort_arrays(f"MATLAB {version}", arrays, options)


def read_v73(file: Any, options: Options) -> Contents:
    names = (name for name in file if not name.startswith("#"))
    arrays = dict(leaf for name in names for leaf in _leaves_v73(name, file[name], options.chosen, 0))
    return sort_arrays("MATLAB v7.3", arrays, options)


def _leaves_v5(name: str, value: Any, chosen: set[str]) -> Iterator[Leaf]:
    """The plain arrays inside cells and structs."""
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
        return
    if value.dtype.names:
        for member in value.dtype.names:
            yield from _leaves_v5(f"{name}.{member}", value[member], chosen)
    elif value.dtype == object:
        cells = [list(_leaves_v5("", cell, set())) for cell in value.ravel(order="F")]
        yield from _joined(name, cells, value.shape, chosen)
    else:
        yield name, value


def _leaves_v73(name: str, node: Any, chosen: set[str], depth: int) -> Iterator[Leaf]:
    import h5py

    skipped = {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & set(node.attrs)
    if skipped or depth > _DEEPEST_NESTING or text(node.attrs.get("MATLAB_class")) == "char":
        return
    if isinstance(node, h5py.Group):
        for member in node:
            yield from _leaves_v73(f"{name}.{member}", node[member], chosen, depth + 1)
    elif not h5py.check_ref_dtype(node.dtype):
        yield name, _in_matlab_order(node)
    elif node.size <= _MOST_CELLS[min(depth, 2)]:
        cells = [list(_leaves_v73("", node.file[reference], set(), depth + 1)) for reference in np.ravel(node[()])]
        yield from _joined(name, cells, node.shape, chosen)


def _joined(name: str, cells: list[list[Leaf]], shape: tuple[int, ...], chosen: set[str]) -> Iterator[Leaf]:
    """A row of cells that are alike is one array, with the cells first. Others are `name_1`, `name_2` and so on."""
    layouts = [[(path, values.shape) for path, values in cell if is_numeric(values)] for cell in cells]
    are_alike = len(cells) == max(shape) > 1 and all(layout == layouts[0] for layout in layouts)
    one_is_chosen = any(re.match(rf"{re.escape(name)}_\d", wanted) for wanted in chosen)
    if are_alike and not one_is_chosen and (len(cells) > _MOST_CHANNEL_CELLS or name in chosen):
        for path, _ in layouts[0]:
            yield name + path, _stacked([dict(cell)[path] for cell in cells])
        return
    for index, cell in enumerate(cells, 1):
        for path, values in cell:
            yield (name if len(cells) == 1 else f"{name}_{index}") + path, values


def _stacked(frames: list[Any]) -> StoredArray:
    def read(index: tuple[slice, ...]) -> np.ndarray:
        return np.stack([frame[index[1:]] for frame in frames[index[0]]])

    return StoredArray((len(frames), *frames[0].shape), np.result_type(*{frame.dtype for frame in frames}), read)


def _in_matlab_order(dataset: Any) -> StoredArray:
    """HDF5 sees MATLAB's column-major arrays with their axes reversed."""
    is_complex = dataset.dtype.names == ("real", "imag")

    def read(index: tuple[slice, ...]) -> np.ndarray:
        block = np.asarray(dataset[index[::-1]]).T
        return block["real"] + 1j * block["imag"] if is_complex else block

    dtype = np.result_type(dataset.dtype["real"], np.complex64) if is_complex else dataset.dtype
    return StoredArray(dataset.shape[::-1], dtype, read)
