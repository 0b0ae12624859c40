"""The Cholesky factorisation of a symmetric matrix that is banded in dense blocks."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_JITTERS = (1e-13, 1e-10, 1e-7)
"""Shares of the diagonal to add, each if rounding has left the matrix indefinite with the one before."""


class BlockCholesky:
    """H = Uᵀ U, where `blocks[j, d]` is H's block in row j and column j + d: (rows, bandwidth, size, size).

    Raises:
        numpy.linalg.LinAlgError: If H is not positive definite.
    """

    def __init__(self, blocks: np.ndarray) -> None:
        self._count, self._width, self._size = blocks.shape[:3]
        if not any(self._factorises(blocks, jitter) for jitter in _JITTERS):
            raise np.linalg.LinAlgError("The normal matrix is not positive definite.")

    def _factorises(self, blocks: np.ndarray, jitter: float) -> bool:
        size = self._size
        # Each row holds the inverse of its diagonal block's transpose, and then U's other blocks.
        self._rows = rows = blocks.swapaxes(1, 2).copy().reshape(self._count, size, -1)
        for index, row in enumerate(rows):
            lower, failed = lapack.dpotrf(row[:, :size] + np.diag(jitter * np.diagonal(row)), lower=1, clean=1)
            if failed:
                return False
            row[:, :size] = inverse = lapack.dtrtri(lower, lower=1)[0]
            row[:, size:] = inverse @ row[:, size:]
            for shift in range(1, min(self._width, self._count - index)):
                later = row[:, shift * size :]
                rows[index + shift, :, : later.shape[1]] -= later[:, :size].T @ later
        return True

    def forward(self, right: np.ndarray) -> np.ndarray:
        """U⁻ᵀ right, for (rows, size, columns). The squares of the result are the quadratic form of H⁻¹."""
        size, result = self._size, np.pad(right, ((0, self._width - 1), (0, 0), (0, 0)))
        for index, row in enumerate(self._rows):
            result[index] = row[:, :size] @ result[index]
            result[index + 1 : index + self._width] -= (row[:, size:].T @ result[index]).reshape(-1, *right.shape[1:])
        return result[: self._count]

    def backward(self, right: np.ndarray) -> np.ndarray:
        """U⁻¹ right, for (rows, size)."""
        size, result = self._size, np.pad(right, ((0, self._width - 1), (0, 0)))
        for index in reversed(range(self._count)):
            row, later = self._rows[index], result[index + 1 : index + self._width].ravel()
            result[index] = row[:, :size].T @ (result[index] - row[:, size:] @ later)
        return result[: self._count]


class DowndatedCholesky(BlockCholesky):
    """The same for H − V Vᵀ, where V is (rows, size, rank), by Woodbury's identity."""

    def __init__(self, blocks: np.ndarray, downdate: np.ndarray) -> None:
        super().__init__(blocks)
        solved = super().forward(downdate).reshape(-1, downdate.shape[-1])
        values, vectors = np.linalg.eigh(solved.T @ solved)
        values = values.clip(1e-12, 1 - 1e-9)
        self._directions, self._stretches = solved @ vectors / np.sqrt(values), (1 - values) ** -0.5 - 1

    def forward(self, right: np.ndarray) -> np.ndarray:
        return self._stretched(super().forward(right))

    def backward(self, right: np.ndarray) -> np.ndarray:
        return super().backward(self._stretched(right))

    def _stretched(self, values: np.ndarray) -> np.ndarray:
        shares = self._directions.T @ values.reshape(len(self._directions), -1)
        return values + (self._directions @ (self._stretches[:, None] * shares)).reshape(values.shape)
