import pytest
import tifffile

from napari_multifocus._cli import main
from support import two_halves


@pytest.fixture
def stack(tmp_path, monkeypatch):
    """A stack that is also a.tif in the working folder."""
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", two_halves(), compression="zlib")
    return two_halves()


@pytest.fixture
def multifocus(stack, capsys):
    """Runs the command, checks its exit status, and gives all that it printed."""

    def run(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        printed = "".join(capsys.readouterr())
        assert stopped.value.code == status, printed
        return printed

    return run
