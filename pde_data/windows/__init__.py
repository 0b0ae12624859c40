"""Recordings as a stream of training batches."""

from pde_data.windows.dataset import windowed

__all__ = ["windowed"]
