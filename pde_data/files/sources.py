"""Which files a path stands for: one file, those of a folder or a glob, or those that a ParaView index lists."""

from __future__ import annotations

import errno
import glob
import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from pde_data.errors import DataError
from pde_data.files.memory import SELECT_LESS
from pde_data.files.names import commonest_pattern, listed, natural_key
from pde_data.files.options import MissingOptionError
from pde_data.files.readers.vtk_images import kind_of
from pde_data.files.readers.zarr_stores import is_store

_INDEX_ENDINGS = (".pvd", ".series")
_SIDE_FILES = (".md", ".rst", ".json", ".yaml", ".yml", ".toml", ".ini", ".log", ".py", ".pdf", ".png", ".keras")
_NOTES = (".txt", ".xml", ".csv")
_FEWEST_PICTURES = 4
_UNSUPPORTED = re.compile(r"codec|plugin|required filter|can't open directory|is encrypted|not supported", re.I)


class MissingFileError(DataError, FileNotFoundError):
    """An input that does not exist."""


@dataclass(frozen=True)
class Source:
    """The files of one recording, in natural order or in that of the `times` that an index gives them."""

    name: str
    files: tuple[Path, ...]
    times: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        parts = (part for file in self.files for part in (file.rglob("*") if file.is_dir() else [file]))
        return sum(part.stat().st_size for part in parts if part.is_file())

    def stamps(self) -> list[tuple[int, int]]:
        """What changes when a file is written again."""
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, self.files)]


def find_source(path: str | os.PathLike[str]) -> Source:
    name, place = os.fspath(path), Path(path).expanduser().absolute()
    notes: list[str] = []
    if not place.exists():
        files = _matching(Path(path).expanduser())
        if not files:
            raise MissingFileError(f"{name}: There is no such file. Check the path.")
    with naming(name):
        if place.exists():
            files = _members(place, notes) if place.is_dir() and not is_store(place) else [place]
        for file in files:
            if not (file.is_file() or is_store(file)):
                raise DataError(f"{file.name} is {'a folder' if file.is_dir() else 'a pipe or a device'}. Give files.")
        if len(files) == 1 and (steps := _indexed(files[0])):
            times, members = zip(*sorted(steps), strict=True)
            return Source(name, members, times)
    return Source(name, tuple(sorted(files, key=lambda file: natural_key(str(file)))), None, tuple(notes))


def _matching(pattern: Path) -> list[Path]:
    """The folders that exist are taken as they are named, though a name such as "run [2]" be a pattern too."""
    start = next(folder for folder in (*pattern.parents, Path()) if folder.is_dir())
    found = glob.glob(str(pattern.relative_to(start)), root_dir=start, recursive=True)  # noqa: PTH207
    return [(start / name).absolute() for name in found]


def _members(folder: Path, notes: list[str]) -> list[Path]:
    """The files of the folder's commonest kind."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    entries = [entry for entry in entries if entry.is_file() or is_store(entry)]
    if len(indexes := [entry for entry in entries if entry.suffix.lower() in _INDEX_ENDINGS]) == 1:
        return indexes
    files = [entry for entry in entries if entry.suffix.lower() not in _SIDE_FILES]
    files = [file for file in files if file.stem.upper() not in ("README", "LICENSE", "THUMBS")]
    pictures = [entry for entry in entries if entry.suffix.lower() == ".png"]
    if not files or _are_a_film(pictures, files):
        files += pictures
    kinds = Counter(_kind(file) for file in files).most_common(2)
    if not kinds:
        raise DataError("This is a folder without a recording. Give a file, or a pattern such as 'run/*/u.npy'.")
    if len(kinds) > 1 and kinds[0][1] == kinds[1][1]:
        raise DataError(f"The folder has as many {kinds[0][0]} as {kinds[1][0]} files. Choose, as in '*{kinds[0][0]}'.")
    if others := sorted(file.name for file in files if _kind(file) != kinds[0][0]):
        notes.append(f"Left out {listed(others, 4)}, of another kind than the folder's {kinds[0][0]} files.")
    return [file for file in files if _kind(file) == kinds[0][0]]


def _are_a_film(pictures: list[Path], others: list[Path]) -> bool:
    """PNG files beside a recording are plots of it, but a numbered run of them beside a camera's notes is a film."""
    are_notes = len(others) <= 2 and all(file.suffix.lower() in _NOTES for file in others)
    return are_notes and commonest_pattern(picture.name for picture in pictures)[1] >= _FEWEST_PICTURES


def _kind(file: Path) -> str:
    return "" if file.suffix[1:].isdigit() else file.suffix.lower().replace(".jpeg", ".jpg")


def _indexed(index: Path) -> list[tuple[float, Path]]:
    """The times and the files that a .pvd or a .series file lists."""
    if not index.is_file():
        return []
    with index.open("rb") as file:
        head = file.read(4096)
    if kind_of(head) == "Collection":
        entries = ElementTree.parse(index).iter("DataSet")
        steps = [(float(entry.get("timestep", 0)), entry.attrib["file"]) for entry in entries]
    elif head.lstrip().startswith(b"{") and b'"file-series-version"' in head:
        steps = [(float(entry["time"]), entry["name"]) for entry in json.loads(index.read_bytes())["files"]]
    else:
        return []
    if not steps or len({time for time, _ in steps}) < len(steps):
        raise DataError("The index must list one file for each time. Merge the parts of a step, and save it again.")
    files = [(time, index.parent / name.replace("\\", "/")) for time, name in steps]
    if absent := [file.name for _, file in files if not file.is_file()]:
        raise DataError(f"The index lists {listed(absent, 4)}, but there is no such file. Copy it beside the index.")
    return files


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn every failure to read into one DataError that names the file."""
    try:
        yield
    except MissingOptionError as error:
        raise MissingOptionError(f"{name}: {error}", error.option) from None
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except PermissionError:
        raise DataError(f"{name}: There is no permission to read the file.") from None
    except FileNotFoundError:
        raise MissingFileError(f"{name}: The file was moved or removed after it was opened.") from None
    except BlockingIOError:
        raise DataError(f"{name}: Another program is writing the file. Let it finish first.") from None
    except MemoryError:
        raise DataError(f"{name}: Memory ran out while reading. {SELECT_LESS}") from None
    except (Warning, ImportError):
        raise
    except Exception as error:
        # The parsers behind the readers answer damaged bytes with nearly every type of exception.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise DataError(f"{name}: {_failure(error, cause)}") from error


def _failure(error: Exception, cause: str) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EMFILE, errno.EIO, errno.EDQUOT):
        return f"The system could not read or unpack the file ({cause})."
    if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
        return (
            f"The file uses a compression or a feature that cannot be read here ({cause}). "
            "Save it without that, or with gzip."
        )
    return f"The file is truncated or damaged, or of a variant that is not read ({cause}). Save or copy it again."
