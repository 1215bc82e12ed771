"""Other focus stackers, from PyPI, in an environment of their own because they bring OpenCV."""

import json
import subprocess
import sys
import tempfile
import venv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.simulation.scenes import OUT

PEERS = ("openfocus B", "openfocus C", "openfocus GFG-FGF", "focusweave")

_HOME = OUT / "peers"
_PYTHON = _HOME / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
_INSTALLS = (
    ["--no-deps", "openfocus==1.72.0", "dtcwt", "epitools==0.1.2"],  # they bring GUIs
    ["focusweave==2.0.0", "numpy", "scipy", "opencv-python-headless", "imageio", "six"],
    ["scikit-image"],
)


def install() -> None:
    done = _HOME / "installed"
    if done.exists() and done.read_text() == str(_INSTALLS):
        return
    print(f"Installing the peers into {_HOME}", file=sys.stderr)
    venv.create(_HOME, with_pip=True, clear=True)
    for packages in _INSTALLS:
        pip = [_PYTHON, "-m", "pip", "install", "--quiet", "--no-warn-conflicts"]
        subprocess.run([*pip, *packages], check=True, stdout=sys.stderr)
    done.write_text(str(_INSTALLS))


def fuse(peer: str, stack: np.ndarray, runs: int = 1) -> tuple[np.ndarray, float]:
    """A peer's image at its defaults, without alignment, and the seconds of its fastest run."""
    found = _run(peer, stack, str(runs))
    return found["image"], float(found["seconds"])


def epitools(
    stack: np.ndarray, settings: Sequence[Sequence[float]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """EpiTools' image and height for each of these settings."""
    found = _run("epitools", stack, json.dumps(settings))
    return list(zip(found["images"], found["heights"], strict=True))


def _run(peer: str, stack: np.ndarray, argument: str) -> dict[str, np.ndarray]:
    install()
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "stack.npy"), Path(folder, "result.npz")
        np.save(source, stack)
        script = Path(__file__).with_name("process.py")
        command = [_PYTHON, "-I", script, peer, source, result, argument]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        with np.load(result) as found:
            return dict(found)
