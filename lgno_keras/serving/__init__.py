"""A model for other runtimes: a SavedModel with its rollout, or one time step as an ONNX file.

Only `export` loads on every backend; it runs the other modules under TensorFlow. It imports `models` and everything
below that.
"""
