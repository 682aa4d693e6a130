import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[3] / "examples" / "paper_figures.py"


def test_the_script_writes_every_figure(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(SCRIPT), str(tmp_path / "figures"), "--samples", "256"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    assert [path.read_bytes()[1:4] for path in (tmp_path / "figures").iterdir()] == [b"PNG"] * 7


def test_aibis_reaches_the_papers_stationary_optimum():
    ((_, figure),) = runpy.run_path(str(SCRIPT))["asynchronous"]("stationary", 4096)
    last = {line.get_label(): line.get_ydata()[-1] for line in figure.axes[0].lines}
    optimum = {"1-2, SIBIS": -68.27, "3-2, SIBIS": 703.32, "1-2, AIBIS": -68.27, "3-2, AIBIS": 703.32}
    assert last == pytest.approx(optimum, abs=0.05)
