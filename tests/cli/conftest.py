import pytest

from bridge.cli import main
from tests.support.running import INTEGRATOR


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds `a.mox`, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MOBRIDGE_DEBUG", raising=False)
    (tmp_path / "a.mox").write_text(INTEGRATOR)
    return lambda *arguments: (main([str(each) for each in arguments]), *capsys.readouterr())
