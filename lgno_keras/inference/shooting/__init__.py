"""Estimation by rollouts through the solver. It suits clean or large recordings, and a handful of sensors."""
