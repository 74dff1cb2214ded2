"""The calls of HIFOO, HANSO, hinfstruct and the KU Leuven delay toolboxes, on `hifoo_tds`.

A function returns all of the original's outputs, as a named tuple if there are several;
``nargout=k`` returns the first k. Structs allow ``s.a`` and ``s["a"]``, matrices are 2-D arrays,
and cells are lists.
"""

from .control import algebra as _algebra
from .control.analysis import minreal, norm
from .control.connections import augw, blkdiag, feedback, lft
from .control.rational import exp, eye, pid, tf, zpk
from .control.sampling import c2d
from .control.wiring import connect, sumblk
from .creation import (
    tds_controller_create,
    tds_create,
    tds_create_ddae,
    tds_create_neutral,
    tds_create_qp,
    tds_create_tf,
)
from .delay_design import (
    stabilization_barrier,
    stabilization_barrier2,
    stabilization_max,
    tds_hiopt,
    tds_stab_options,
)
from .files import addpath, load, save
from .hifoo_call import hifoo
from .inspection import (
    tds_assert_properties,
    tds_check_valid,
    tds_compress,
    tds_controller_check_valid,
    tds_evaltf,
    tds_metadata,
    tds_normalize,
    tds_sort,
)
from .loops import closedloop, tds2ddae, tds_createCL, tds_updateCL
from .lti import ss
from .nonsmooth import bfgs, gradsamp, hanso
from .norms import tds_hinfn
from .operand import Operand as _Operand
from .plots import eigenplot, tds_eigenplot
from .roots import (
    compute_roots_DDAE,
    tds_characteristic_roots,
    tds_charateristic_roots,
    tds_gamma_r,
    tds_gamma_r_options,
    tds_region_roots,
    tds_roots,
    tds_roots_options,
    tdsrootsoptions,
    tdsrootsoptions1,
)
from .structs import struct
from .tuning.blocks import ltiblock, tunableGain, tunablePID, tunableSS, tunableTF
from .tuning.hinfstruct import hinfstruct, hinfstructOptions
from .tuning.parameters import realp, ureal
from .tuning.values import getBlockValue, getValue, showTunable
from .tuning.wcgain import wcgain

__all__ = [
    "addpath",
    "augw",
    "bfgs",
    "blkdiag",
    "c2d",
    "closedloop",
    "compute_roots_DDAE",
    "connect",
    "eigenplot",
    "exp",
    "eye",
    "feedback",
    "getBlockValue",
    "getValue",
    "gradsamp",
    "hanso",
    "hifoo",
    "hinfstruct",
    "hinfstructOptions",
    "lft",
    "load",
    "ltiblock",
    "minreal",
    "norm",
    "pid",
    "realp",
    "save",
    "showTunable",
    "ss",
    "stabilization_barrier",
    "stabilization_barrier2",
    "stabilization_max",
    "struct",
    "sumblk",
    "tds2ddae",
    "tds_assert_properties",
    "tds_characteristic_roots",
    "tds_charateristic_roots",
    "tds_check_valid",
    "tds_compress",
    "tds_controller_check_valid",
    "tds_controller_create",
    "tds_create",
    "tds_createCL",
    "tds_create_ddae",
    "tds_create_neutral",
    "tds_create_qp",
    "tds_create_tf",
    "tds_eigenplot",
    "tds_evaltf",
    "tds_gamma_r",
    "tds_gamma_r_options",
    "tds_hinfn",
    "tds_hiopt",
    "tds_metadata",
    "tds_normalize",
    "tds_region_roots",
    "tds_roots",
    "tds_roots_options",
    "tds_sort",
    "tds_stab_options",
    "tds_updateCL",
    "tdsrootsoptions",
    "tdsrootsoptions1",
    "tf",
    "tunableGain",
    "tunablePID",
    "tunableSS",
    "tunableTF",
    "ureal",
    "wcgain",
    "zpk",
]

_Operand._algebra = _algebra
