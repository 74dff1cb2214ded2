"""Large sparse files go through every command, and an output never hides an input."""

import json

import pytest

import hifoo_tds as ht
from hifoo_tds.cli.main import main
from hifoo_tds.io import write_mat
from tests.plants import heated_rod
from tests.support import example1


def test_a_sparse_plant_has_a_norm_roots_and_a_whole_report(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    rod, page = str(tmp_path / "rod.mat"), tmp_path / "rod.html"
    write_mat(rod, {"P": heated_rod(500)})
    coarse = heated_rod(60, dense=True).open_loop

    assert main(["norm", rod, "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["value"] == pytest.approx(abs(coarse(0.0)).max(), rel=0.02)
    assert "no upper bound" in output.err
    assert main(["roots", rod]) == 0
    assert "judged on a projection only" in capsys.readouterr().out
    assert main(["design", rod, "--starts", "2", "--report", str(page)]) == 0
    assert "could not be computed" not in page.read_text()


def test_an_output_without_a_suffix_cannot_replace_or_hide_the_plant(tmp_path, capsys):
    write_mat(tmp_path / "p.mat", {"P": example1()})
    assert main(["design", str(tmp_path / "p.mat"), "--out", str(tmp_path / "p")]) != 0
    assert "would be overwritten" in capsys.readouterr().err
    assert main(["design", str(tmp_path / "p.mat"), "--out", str(tmp_path / "K")]) == 0
    assert ht.load_result(tmp_path / "K.mat").stable
