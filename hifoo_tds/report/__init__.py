"""Plots, and a self-contained HTML report of a design. The plots need matplotlib."""

from .frequency_plots import plot_bode, plot_nyquist, plot_sigma
from .page import write_report
from .plots import plot_convergence, plot_orders, plot_roots, plot_step

__all__ = [
    "plot_bode",
    "plot_convergence",
    "plot_nyquist",
    "plot_orders",
    "plot_roots",
    "plot_sigma",
    "plot_step",
    "write_report",
]
