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

_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(DataError, OSError):
    """An output that cannot be written."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output whose folder is missing or read-only. Call it before long work."""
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

    The yielded path lies beside `path` and has its suffix. After a failure or an interrupt, `path` is as it was.
    """
    check_writable(path)
    target = Path(path).expanduser().resolve()
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise WriteError(f"Cannot write {path}: it is not an ordinary file. Choose another path.")
    draft = target.with_name(f".{target.stem[:64]}.{os.urandom(4).hex()}.partial{target.suffix}")
    try:
        yield draft
        _move(draft, target)
    except OSError as error:
        if error.errno not in _OUT_OF_SPACE:
            raise
        raise WriteError(
            f"Cannot write {path}: {os.strerror(error.errno).lower()}. Nothing was replaced. "
            "Free some space or choose another disk."
        ) from error
    finally:
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)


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
