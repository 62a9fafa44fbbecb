"""Ctrl-C stops the work plainly, wherever it arrives."""

import signal
import subprocess
import sys

import pytest

import bayespref as bp
from bayespref.results import storage


def test_ctrl_c_in_a_finaliser_still_stops_a_save(analgesics, tmp_path, monkeypatch):
    class Interrupting:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    fit = bp.optimize(bp.Scale(), analgesics)
    usual = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(storage, "_checksum", lambda _: str(bool(Interrupting())))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit.save(tmp_path / "fit.nc")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_ctrl_c_during_the_command_s_imports_is_quiet():
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'pandas'"
        " and signal.raise_signal(signal.SIGINT));"
        "from bayespref.cli import main; sys.exit(main(['--help']))"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, b"", b"")
