import matplotlib.pyplot as plt
import pytest

from bayespref.cli import main


@pytest.mark.arviz
def test_demo_prints_a_summary_and_writes_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert "Tylenol" in shown and "good" in shown and "reconstructed" in shown
    assert plt.imread(tmp_path / "analgesics_map.png").std() > 0.01
