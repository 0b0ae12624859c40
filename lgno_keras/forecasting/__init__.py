"""Running a model on a recording: forecasts, their bands and their scores. It imports `inference` and all below."""

from lgno_keras.forecasting.forecasts import forecast, infer_forcing

__all__ = ["forecast", "infer_forcing"]
