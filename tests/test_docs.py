"""The examples in the README and the manual run, and its links and API page are current."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.io
from recordings import burgers
from search_constants import constants

import lgno_keras
import pde_data
from lgno_cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path):
    """A folder with the recordings that the examples take as the reader's own."""
    data = burgers(frames=101, dt=0.02)
    for name in ("recording.mat", "KS.mat"):
        scipy.io.savemat(tmp_path / name, {"u": data.u[0, :, :, 0], "x": data.coordinates[0], "t": data.times})
    (tmp_path / "zoo").symlink_to(ROOT / "zoo")
    return tmp_path


@pytest.mark.slow
def test_python_examples(folder):
    """One process saves importing Keras for each page. A page still sees neither another's names nor its files."""
    lines = ["import os, runpy"]
    for page in (page for page in PAGES if blocks(page, "python")):
        copy = shutil.copytree(folder, folder.with_name(f"{folder.name}-{page.stem}"), symlinks=True)
        (copy / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
        lines += [f"os.chdir({str(copy)!r})", f"runpy.run_path({str(copy / 'example.py')!r}, run_name='__main__')"]
    result = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert len(lines) > 10
    assert result.returncode == 0, result.stderr[-2000:]


@pytest.mark.slow
def test_command_line_walkthrough(folder, monkeypatch):
    monkeypatch.chdir(folder)
    lines = blocks(ROOT / "docs" / "your-data.md", "sh")[0].splitlines()
    assert len(lines) > 3
    for line in lines:
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line, comments=True)[1:])
        assert stop.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_method_page_gives_every_constant_of_the_search():
    text = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")
    defined = {name.lstrip("_") for _, name in constants()}
    assert defined == set(re.findall(r"`([A-Z][A-Z_0-9]+)`", text))


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = {*lgno_keras.__all__, *lgno_keras.layers.__all__, *pde_data.__all__}
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
