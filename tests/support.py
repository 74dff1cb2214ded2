"""What many tests share: the reference folder, the paper's plants and an independent closure."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hifoo_tds as ht

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no ../shared reference folder")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")

BLOCKS = ("E", "A", "B1", "B2", "C1", "C2", "D11", "D12", "D21", "D22")


def problem(name):
    return json.loads((SHARED / "problems" / f"{name}.json").read_text())


def plant_of(fields):
    return ht.Plant(**{k: v for k, v in fields.items() if k.removeprefix("h") in BLOCKS})


def controller_of(fields):
    return ht.Controller(**{k.rstrip("1"): v for k, v in fields.items()})


def example1():
    return ht.Plant(A=[-1, -0.5], hA=[0, 1], B1=1, B2=1, C1=1, C2=1, D12=1, D21=1)


def closed_response(plant, controller, w):
    """The lower linear fractional transformation, frequency by frequency."""
    P, K = plant.response(w), controller.response(w)
    nz, nw = plant.D11.shape
    inner = np.linalg.solve(np.eye(plant.nmeas) - P[:, nz:, nw:] @ K, P[:, nz:, :nw])
    return P[:, :nz, :nw] + P[:, :nz, nw:] @ K @ inner
