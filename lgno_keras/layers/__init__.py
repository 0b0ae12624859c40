"""The layers of LGNO. Each of those that are listed here also works alone, channels last, in any Keras model.

`EquationTerms` and `LocalLaw` put them together as an equation and as a network. They compute with `keras.ops` only.
It imports `stepping` and everything below that.
"""

from lgno_keras.layers.coefficient_mlp import CoefficientMLP
from lgno_keras.layers.coefficient_polynomial import CoefficientPolynomial
from lgno_keras.layers.stencil_contract import StencilContract
from lgno_keras.layers.stencil_patches import StencilPatches
from lgno_keras.layers.symmetry_fold import SymmetryFold

__all__ = ["CoefficientMLP", "CoefficientPolynomial", "StencilContract", "StencilPatches", "SymmetryFold"]
