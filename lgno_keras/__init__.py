"""Learn a PDE's local law from one short recording. Importing this package registers its layers with Keras."""

from lgno_keras import layers, plots, zoo
from lgno_keras.discovery.fit import fit
from lgno_keras.discretisation.clock import with_time
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.forecasting.bands import forecast_band
from lgno_keras.forecasting.evaluation import Evaluation, evaluate
from lgno_keras.forecasting.files import write_forecast
from lgno_keras.forecasting.forecasts import forecast, infer_forcing
from lgno_keras.inference.calibration import calibrate
from lgno_keras.inference.comparison import Comparison, compare
from lgno_keras.inference.from_equation import from_equation
from lgno_keras.models import CNO, FNO, GNO, LGNO, LOINN, DeepONet, FieldOperator, MLPConv
from lgno_keras.models.keras_response import from_keras
from lgno_keras.models.loading import load_model
from lgno_keras.reporting import Explanation, explain
from lgno_keras.reporting.page import write_report
from lgno_keras.serving.export import export_onnx, export_saved_model
from lgno_keras.stepping.checks import RolloutError
from lgno_keras.training.adam import train_adam
from lgno_keras.training.gauss_newton import train_gauss_newton
from lgno_keras.training.losses import RelativeL2, RelativeL2Error
from lgno_keras.training.tensorboard import RolloutBoard
from lgno_keras.training.unrolled import train_rollout
from lgno_zoo.version import __version__

__all__ = [
    "CNO",
    "FNO",
    "GNO",
    "LGNO",
    "LOINN",
    "Comparison",
    "DeepONet",
    "Derivatives",
    "Evaluation",
    "Explanation",
    "FieldOperator",
    "MLPConv",
    "RelativeL2",
    "RelativeL2Error",
    "RolloutBoard",
    "RolloutError",
    "__version__",
    "calibrate",
    "compare",
    "evaluate",
    "explain",
    "export_onnx",
    "export_saved_model",
    "fit",
    "forecast",
    "forecast_band",
    "from_equation",
    "from_keras",
    "infer_forcing",
    "layers",
    "load_model",
    "plots",
    "train_adam",
    "train_gauss_newton",
    "train_rollout",
    "with_time",
    "write_forecast",
    "write_report",
    "zoo",
]
