"""Outputs that are written whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pde_data.errors import DataError
from pde_data.termination import unwinding_on_termination

_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(DataError, OSError):
    """An output that cannot be written."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a file's path that names a folder, or whose folder is missing or read-only. Call it before long work."""
    _check_parent(path)
    if Path(path).expanduser().is_dir():
        raise WriteError(f"Cannot write the file {path}: a folder has that name. Choose another path.")


def _check_parent(path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected a path to write to, not {type(path).__name__}.")
    folder = Path(path).expanduser().resolve().parent
    if not folder.is_dir():
        raise WriteError(f"Cannot write {path}: the folder {folder} does not exist. Create it or choose another path.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write {path}: the folder {folder} is read-only. Choose another path.")


def check_room(path: str | os.PathLike[str], written: int, size: int) -> None:
    """Raise the OSError that adding `size` bytes to `written` ones at `path` would meet, if any."""
    folder = Path(path).expanduser().resolve().parent
    if (disk := shutil.disk_usage(folder)).total > 0 and disk.free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if hasattr(os, "posix_fallocate"):
        # Quotas and limits on a file's size show only when space is claimed.
        with tempfile.TemporaryFile(dir=folder) as trial:
            try:
                os.posix_fallocate(trial.fileno(), written, size)
            except OSError as error:
                if error.errno in _OUT_OF_SPACE:
                    raise


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path that does not exist yet, and move the file or directory made there over `path` on success.

    The yielded path lies beside `path` and has its suffix. After a failure, an interrupt or SIGTERM, `path` is as it
    was and the draft is gone.
    """
    _check_parent(path)
    target = Path(path).expanduser().resolve()
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise WriteError(f"Cannot write {path}: it is not an ordinary file. Choose another path.")
    draft = target.with_name(f".{target.stem[:64]}.{os.urandom(4).hex()}.partial{target.suffix}")
    with unwinding_on_termination(), naming_a_full_disk(path, "Nothing was replaced. "):
        try:
            yield draft
            _move(draft, target)
        finally:
            if draft.is_dir():
                shutil.rmtree(draft, ignore_errors=True)
            else:
                draft.unlink(missing_ok=True)


@contextmanager
def naming_a_full_disk(path: str | os.PathLike[str], outcome: str = "") -> Iterator[None]:
    """Turn a lack of space into a plain error. TensorFlow and HDF5 raise errors of their own, which quote the cause."""
    try:
        yield
    except Exception as error:
        causes = [os.strerror(number) for number in _OUT_OF_SPACE]
        number = getattr(error, "errno", None)
        text = os.strerror(number) if number in _OUT_OF_SPACE else str(error)
        if not (cause := next((cause for cause in causes if cause in text), None)):
            raise
        raise WriteError(
            f"Cannot write {path}: {cause.lower()}. {outcome}Free some space or choose another disk."
        ) from error


def _move(draft: Path, target: Path) -> None:
    if target.exists() and draft.is_dir() != target.is_dir():
        found, wanted = ("folder", "file") if target.is_dir() else ("file", "folder")
        raise WriteError(f"Cannot write the {wanted} {target}: a {found} has that name. Choose another path.")
    if target.exists():
        shutil.copymode(target, draft)
    if target.is_dir():
        _swap_directories(draft, target)
        return
    if draft.is_file():
        # Without this, a power cut could leave the new name on a file whose contents never reached the disk.
        with draft.open("rb+" if os.name == "nt" else "rb") as file:
            os.fsync(file.fileno())
    draft.replace(target)


def _swap_directories(draft: Path, target: Path) -> None:
    """A rename cannot replace a directory that holds files, so the old one steps aside first."""
    if Path.cwd().is_relative_to(target):
        raise WriteError(f"Cannot replace {target}: it holds the working directory. Choose a folder of its own.")
    aside = Path(tempfile.mkdtemp(prefix=f".{target.stem[:64]}.", suffix=".old", dir=target.parent))
    try:
        target.replace(aside / "earlier")
        draft.replace(target)
    finally:
        if not target.exists():
            (aside / "earlier").replace(target)
        shutil.rmtree(aside, ignore_errors=True)
