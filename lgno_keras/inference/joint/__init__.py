"""Estimating the field and the law together (weak-constraint 4D-Var). It suits noisy recordings in 1D and 2D.

The field is B-splines in time times waves in space, and Gauss–Newton on it and on the parameters lowers

    mean (reading − field)² + μ · mean (the equation's residual)² + a weak prior on the short waves.

There is no time stepper, so nothing blows up, and gaps, uneven points and hidden fields need no special case.
"""
