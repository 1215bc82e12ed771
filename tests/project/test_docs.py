"""The examples in the README, the manual and the docstrings run, and the links lead somewhere."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import napari_multifocus as mf
from napari_multifocus._cli import main
from support import two_halves

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
PAGES += sorted((ROOT / "docs").glob("*.md"))
NEEDS_MORE = ("add_fusion", "Client(")  # these have tests of their own


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, code in enumerate(blocks(page, "python"))
    if not any(word in code for word in NEEDS_MORE)
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    planes = two_halves((96, 128), planes=8, sharp=(3, 5))
    stack = mf.Stack(
        np.stack([planes, planes // 2], axis=1), "ZCYX", {"Z": 0.5}, dict.fromkeys("ZYX", "µm")
    )
    for name in ("embryo.ome.tif", "slide.ome.tif", "night/well1.ome.tif"):
        mf.save(stack, name)
    return tmp_path


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_runs_and_writes_what_it_names(code, folder):
    exec(code, {"__name__": "__main__"})
    for name in re.findall(r'"(\w+\.ome\.\w+)"', code):
        assert mf.open_stack(folder / name).sizes["X"] == 128


def test_the_readme_s_commands(folder):
    lines = "".join(blocks(PAGES[0], "sh")).splitlines()
    for line in (line for line in lines if line.startswith("multifocus ")):
        with pytest.raises(SystemExit) as status:
            main(shlex.split(line)[1:])
        assert not status.value.code
    assert mf.open_result("measured.ome.tif").settings["method"] == "sharpest-plane"
    made = {file.name for file in (folder / "fused").iterdir()}
    assert made >= {"well1_fused.ome.tif", "well1_fused_figure.png", "report.html"}


def test_the_docstrings_examples():
    source, outcomes = ROOT / "src", []
    for file in source.rglob("*.py"):
        if ">>> " in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(source).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            outcomes.append(doctest.testmod(module, extraglobs={"np": np}))
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
