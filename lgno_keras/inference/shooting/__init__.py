"""Estimation by rollouts through the solver. It suits clean or large recordings, and a handful of sensors.

`trials` cuts the readings into `segments`, `runner` gives a law's misfit on them, and `estimator` lowers that.
"""
