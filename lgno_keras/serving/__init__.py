"""A model for other runtimes: a SavedModel or an ONNX file. It imports `models` and everything below that."""
