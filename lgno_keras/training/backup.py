"""The file from which an interrupted run resumes."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import keras
import numpy as np

from lgno_keras.models import FieldOperator
from lgno_keras.training.plateau import Progress
from pde_data import DataError, FieldData
from pde_data.atomic import WriteError, replacing
from pde_data.field_data import COMPANIONS

_STEM = "lgno_backup"


@dataclass(frozen=True)
class Snapshot:
    """A run between two epochs. `variables` are the model's and the optimizer's; `best` is the flat best weights."""

    variables: list[np.ndarray]
    best: np.ndarray
    progress: Progress
    history: dict[str, list[float]]


class Backup:
    """One file in a folder that may hold others.

    Args:
        folder: Where the file goes.
        run: What must be the same for a run to resume, by the name to report if it is not.
        weights: The model's flat weights now. They must be those that the run started with, or those that an
            exception left in the model, which are the backup's best.
    """

    def __init__(self, folder: str | os.PathLike[str], run: Mapping[str, str], weights: np.ndarray) -> None:
        self.path = Path(folder).expanduser() / f"{_STEM}.npz"
        self._run, self._start = dict(run), weights
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WriteError(f"Cannot use {folder} for backups: {error.strerror}. Choose another backup_dir.") from None

    def read(self) -> Snapshot | None:
        if not self.path.exists():
            return None
        fix = "Delete that file to start afresh, or choose another backup_dir."
        try:
            with self.path.open("rb") as stream, np.load(stream) as file:
                notes, start = json.loads(file["notes"].tobytes()), file["start"]
                variables = [file[f"arr_{index}"] for index in range(notes["variables"])]
                snapshot = Snapshot(variables, file["best"], Progress(**notes["progress"]), notes["history"])
                different = [name for name in self._run | notes["run"] if notes["run"].get(name) != self._run.get(name)]
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            raise DataError(f"{self.path} is damaged, or is not a backup. {fix}") from None
        if not different and not any(np.array_equal(self._start, known) for known in (start, snapshot.best)):
            different = ["starting weights"]
        if different:
            raise DataError(f"{self.path} belongs to another run, which differs in: {', '.join(different)}. {fix}")
        self._start = start
        return snapshot

    def write(self, snapshot: Snapshot) -> None:
        notes = {
            "run": self._run,
            "variables": len(snapshot.variables),
            "progress": asdict(snapshot.progress),
            "history": snapshot.history,
        }
        text = np.frombuffer(json.dumps(notes, default=str).encode(), dtype=np.uint8)
        with replacing(self.path) as draft:
            np.savez(draft, *snapshot.variables, best=snapshot.best, start=self._start, notes=text)

    def remove(self) -> None:
        """Delete the backup, and any draft of it that a killed run left."""
        for path in (self.path, *self.path.parent.glob(f".{_STEM}.{'[0-9a-f]' * 8}.partial.npz")):
            path.unlink(missing_ok=True)


def describe_run(
    model: FieldOperator, data: Mapping[str, Sequence[FieldData]], options: Mapping[str, Any]
) -> dict[str, str]:
    config = {name: value for name, value in model.get_config().items() if name not in ("name", "report")}
    trainable = [variable.trainable for variable in model.variables]
    text = json.dumps([type(model).__name__, config, trainable], sort_keys=True, default=str)
    return {
        "backend": keras.backend.backend(),
        "model": hashlib.sha256(text.encode()).hexdigest(),
        **{name: _digest(recordings) for name, recordings in data.items()},
        **{name: repr(value) for name, value in options.items()},
    }


def _digest(recordings: Sequence[FieldData]) -> str:
    digest = hashlib.sha256()
    for data in recordings:
        digest.update(repr(data).encode() + data.times.tobytes())
        for array in (getattr(data, name) for name in ("u", *COMPANIONS)):
            for index in () if array is None else np.ndindex(array.shape[:2]):
                digest.update(np.asarray(array[index]).tobytes())
    return digest.hexdigest()
