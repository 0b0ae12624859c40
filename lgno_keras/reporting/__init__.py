"""A learned law in words, symbols and pictures: `explain`, the figures and the HTML report.

It imports `forecasting` and everything below that.
"""

from lgno_keras.reporting.explanation import Explanation
from lgno_keras.reporting.reading import explain
from lgno_keras.reporting.window import feature_name, feature_units

__all__ = ["Explanation", "explain", "feature_name", "feature_units"]
