"""Pictures of recordings and forecasts. Each function returns a matplotlib Figure and leaves pyplot alone."""

from pde_data.plots.animation import animate
from pde_data.plots.figures import plot_comparison, plot_error_against_time, plot_recording

__all__ = ["animate", "plot_comparison", "plot_error_against_time", "plot_recording"]
