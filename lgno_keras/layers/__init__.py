"""The layers of LGNO. Each also works alone, channels last, in any Keras model."""

from lgno_keras.layers.coefficient_mlp import CoefficientMLP
from lgno_keras.layers.coefficient_polynomial import CoefficientPolynomial
from lgno_keras.layers.stencil_contract import StencilContract
from lgno_keras.layers.stencil_patches import StencilPatches
from lgno_keras.layers.symmetry_fold import SymmetryFold

__all__ = ["CoefficientMLP", "CoefficientPolynomial", "StencilContract", "StencilPatches", "SymmetryFold"]
