"""From a `System` and readings to an `Estimate`, and `calibrate` and `compare` on top of that.

An `Observation` says how the sensors read the field. Two estimators share one interface: `shooting` and `joint`.
The sealed frames, the covariance and the last check are here too. It imports `models` and everything below that.
"""
