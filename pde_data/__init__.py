"""Fields on grids: recordings, their files and the benchmark problems. Imports no deep-learning framework."""

from pde_data.errors import DataError, DataWarning
from pde_data.field_data import FieldData
from pde_data.symmetry import orbit

__all__ = ["DataError", "DataWarning", "FieldData", "orbit"]
