import numpy as np
import pytest
from matplotlib.figure import Figure

from hifoo_tds import InputError
from matlab_compat import eigenplot, struct, tds_eigenplot


def marked(ax, marker):
    lines = [line for line in ax.lines if line.get_marker() == marker]
    return lines, {complex(*point) for line in lines for point in line.get_xydata()}


def test_tds_eigenplot_styles_only_its_own_roots():
    ax = tds_eigenplot([-5], ax=Figure().subplots())
    roots = np.array([[1], [-1 + 2j], [-1 - 2j]])
    assert tds_eigenplot(roots, "Markersize", 4, "Marker", "s", "LineWidth", 3, ax=ax) is ax
    lines, points = marked(ax, "s")
    assert points == set(roots.flat)
    assert {(line.get_markersize(), line.get_markeredgewidth()) for line in lines} == {(4, 3)}
    assert marked(ax, "x")[1] == {-5}


def test_eigenplot_shows_both_sets():
    ax = eigenplot(struct(l0=[-1.1 + 1j], l1=[-1 + 1j, -2]), ax=Figure().subplots())
    assert (marked(ax, "o")[1], marked(ax, "x")[1]) == ({-1.1 + 1j}, {-1 + 1j, -2})
    with pytest.raises(InputError, match=r"eigenvalues\.l0"):
        eigenplot(struct(l1=[1]))
