"""Refusing a read that cannot fit in memory, before it starts."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from pde_data.errors import DataError

SELECT_LESS = "Select less with --samples A:B, --frames A:B, --stride N or --crop (the same keywords in Python)."
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MEMORY = 16 * 10**9


@cache
def memory_limit() -> int:
    """The most bytes that one read may take: half of the memory, which leaves room to work on the result."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_MEMORY
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return total // 2


def check_fits(size: int, what: str, fix: str = SELECT_LESS) -> None:
    """Refuse `what`, of `size` bytes, if it is too large to hold."""
    if size > memory_limit():
        raise DataError(
            f"{what} takes {size_text(size)}, more than the {size_text(memory_limit())} that memory allows. {fix}"
        )


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
