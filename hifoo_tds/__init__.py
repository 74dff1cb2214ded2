"""Fixed-order H-infinity controller design for time-delay systems."""

from . import _startup  # noqa: F401  # It must come first.
from .analysis.norms.hinf import Norm
from .analysis.spectrum.roots import Roots
from .analysis.spectrum.stability import Stability
from .api.analysis import (
    close_loop,
    find_roots,
    h2norm,
    hinfnorm,
    pseudospectral_abscissa,
    roots,
    spectral_abscissa,
    stability,
    stability_radius,
)
from .api.blocks import connect, tunable, uncertain
from .api.design import DesignResult, design, design_batch, load_result, sweep_orders
from .api.goals import (
    Decay,
    Gain,
    LoopShape,
    Margins,
    Sensitivity,
    StableController,
    Tracking,
    Variance,
)
from .api.judging import (
    delay_range,
    forced_response,
    impulse_response,
    margins,
    step_info,
    step_response,
)
from .api.limit import performance_limit
from .api.modelling import append, augw, block, feedback, mixsyn, parallel, series
from .api.reduction import minreal
from .api.sampling import discretize, sampled_loop
from .api.tuning import tune
from .api.uncertainty import robust_stability_margin, worst_case
from .io.loading import example_plant, load_controller, load_plant, load_plants, load_system
from .model.controller import Controller
from .model.errors import AccuracyWarning, InputError
from .model.plant import Plant
from .model.system import System
from .model.transfer.function import delay, exp, tf
from .report import (
    plot_bode,
    plot_convergence,
    plot_nyquist,
    plot_orders,
    plot_roots,
    plot_sigma,
    plot_step,
)
from .synthesis.goals import Goal, SearchOptions
from .synthesis.result import Progress, StabilizationError
from .synthesis.structures.parametric import Parametric
from .synthesis.structures.patterns import Decentralized, Pattern
from .synthesis.structures.pid import PID

__all__ = [
    "PID",
    "AccuracyWarning",
    "Controller",
    "Decay",
    "Decentralized",
    "DesignResult",
    "Gain",
    "Goal",
    "InputError",
    "LoopShape",
    "Margins",
    "Norm",
    "Parametric",
    "Pattern",
    "Plant",
    "Progress",
    "Roots",
    "SearchOptions",
    "Sensitivity",
    "Stability",
    "StabilizationError",
    "StableController",
    "System",
    "Tracking",
    "Variance",
    "append",
    "augw",
    "block",
    "close_loop",
    "connect",
    "delay",
    "delay_range",
    "design",
    "design_batch",
    "discretize",
    "example_plant",
    "exp",
    "feedback",
    "find_roots",
    "forced_response",
    "h2norm",
    "hinfnorm",
    "impulse_response",
    "load_controller",
    "load_plant",
    "load_plants",
    "load_result",
    "load_system",
    "margins",
    "minreal",
    "mixsyn",
    "parallel",
    "performance_limit",
    "plot_bode",
    "plot_convergence",
    "plot_nyquist",
    "plot_orders",
    "plot_roots",
    "plot_sigma",
    "plot_step",
    "pseudospectral_abscissa",
    "robust_stability_margin",
    "roots",
    "sampled_loop",
    "series",
    "spectral_abscissa",
    "stability",
    "stability_radius",
    "step_info",
    "step_response",
    "sweep_orders",
    "tf",
    "tunable",
    "tune",
    "uncertain",
    "worst_case",
]
