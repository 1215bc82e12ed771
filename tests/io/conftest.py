import psutil
import pytest
import tifffile

from support import two_halves


@pytest.fixture
def stack():
    return two_halves()


@pytest.fixture
def tiff(tmp_path):
    """Writes a TIFF, grey unless told otherwise, and gives its path."""

    def write(name, data, **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, data, **{"photometric": "minisblack", **options})
        return path

    return write


@pytest.fixture(autouse=True)
def no_file_left_open(tmp_path):
    yield
    assert not [f.path for f in psutil.Process().open_files() if str(tmp_path) in f.path]
