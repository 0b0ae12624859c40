"""The pretrained checkpoints and their manifest. It imports no framework, so that listing them is quick."""

from __future__ import annotations

import difflib
import hashlib
import json
from pathlib import Path
from typing import Any

from pde_data import DataError

__all__ = ["FOLDER", "checksum", "manifest", "path"]

_HERE = Path(__file__).parent
FOLDER = _HERE / "files" if (_HERE / "files").is_dir() else _HERE.parent / "zoo"
"""Inside the package in a wheel, and `zoo/` in a checkout."""


def manifest() -> dict[str, dict[str, Any]]:
    """Each checkpoint's task, channels, grid, parameter count, recipe, seed, measured error and checksum."""
    return json.loads((FOLDER / "manifest.json").read_text(encoding="utf-8"))


def checksum(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def path(name: str) -> Path:
    """A checkpoint's file, checked against the manifest."""
    entries = manifest()
    if str(name) not in entries:
        close = difflib.get_close_matches(str(name), entries, n=1)
        hint = f"Did you mean {close[0]}?" if close else "`lgno zoo` lists them."
        raise DataError(f"The zoo has no model {name!r}. {hint}")
    file = FOLDER / f"{name}.keras"
    if not file.is_file() or checksum(file) != entries[str(name)]["sha256"]:
        raise DataError(f"The zoo's file {file} is missing or damaged. Install lgno-keras again.")
    return file
