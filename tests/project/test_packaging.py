"""Installed away from the checkout, the plugin is discovered and fuses."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ("pyproject.toml", "napari.yaml", "README.md", "LICENSE", ".gitignore", "scripts", "src")
USE = """
import sys, npe2, numpy as np, napari_multifocus as mf
from napari.components import ViewerModel
from napari_multifocus.viewer import add_fusion

assert mf.__file__.startswith(sys.prefix), mf.__file__
plugins = npe2.PluginManager.instance()
plugins.discover()
assert "Fuse z-stack" in [widget.display_name for widget in plugins.iter_widgets()]
viewer = ViewerModel()
stack = np.arange(3 * 8 * 8, dtype=np.uint16).reshape(3, 8, 8)
add_fusion(viewer, viewer.add_image(stack), "max")
assert (viewer.layers[1].data == stack[2]).all()
assert (mf.fuse(stack, "min").image == stack[0]).all()
"""


def run(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def project(tmp_path):
    """A copy of the sources as they are now, committed or not."""
    copy = tmp_path / "project"
    copy.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            left_out = shutil.ignore_patterns("__pycache__", "napari.yaml")
            shutil.copytree(ROOT / name, copy / name, ignore=left_out)
        else:
            shutil.copy(ROOT / name, copy)
    return copy


def wheel(project):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=project)  # by way of the sdist
    run(sys.executable, "-m", "twine", "check", "--strict", "dist/*", cwd=project)
    return next((project / "dist").glob("*.whl"))


def git_url(project):
    who = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for arguments in (("init",), ("add", "."), ("commit", "-m", "Test")):
        run("git", *who, *arguments, cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_is_discovered_and_fuses(source, project, tmp_path):
    # A new environment that borrows this one's libraries, but not its link to the checkout.
    home = tmp_path / "environment"
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    Path(paths["purelib"], "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python, scripts = Path(paths["scripts"], Path(sys.executable).name), paths["scripts"]
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(python, "-m", "pip", "install", *options, source(project), cwd=tmp_path)
    shutil.rmtree(project / "src")

    run(python, "-c", USE, cwd=tmp_path)
    assert "fuse" in run(shutil.which("multifocus", path=scripts), "--help", cwd=tmp_path)
    manifest = Path(paths["purelib"], "napari_multifocus", "napari.yaml")
    validate = "from npe2.cli import main; main()"
    assert " valid!" in run(python, "-c", validate, "validate", "--imports", manifest, cwd=tmp_path)
