"""From a law to its next frame: an equation's response, the integrators and their stability, and the rollout loop.

One `Stepper` serves `keras.ops` in a model and NumPy in a fit. What is specific to a backend, such as compiling a
loop or sharing a grid among devices, is here too. It imports `symbolic` and everything below that.
"""
