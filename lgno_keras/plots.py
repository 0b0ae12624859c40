"""Pictures of a learned law, of recordings and of forecasts."""

from lgno_keras.reporting.check import plot_check
from lgno_keras.reporting.reading import plot_law
from pde_data.plots import animate, plot_comparison, plot_error_against_time, plot_recording

__all__ = ["animate", "plot_check", "plot_comparison", "plot_error_against_time", "plot_law", "plot_recording"]
