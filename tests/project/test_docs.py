"""Every example runs, also those of each released manual. A page's blocks share one namespace."""

import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

from sbts_torch.base import constants
from scripts.benchmarks.switches import OFF
from scripts.write_samples import samples

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted(ROOT.glob("tests/saved/manual-*/*.md"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES + RELEASED if blocks(p, "python") or blocks(p, "bash")],
    ids=lambda page: f"{page.parent.name}/{page.name}" if page in RELEASED else page.name,
)
def test_examples(page, command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "bash")).replace("\\\n", "").splitlines():
        line, _, target = line.partition(" > ")
        printed = command(*shlex.split(line)).stdout
        if target:
            (tmp_path / target).write_text(printed)
    with warnings.catch_warnings(action="default"), torch.random.fork_rng():
        torch.manual_seed(0)
        exec("\n".join(blocks(page, "python")), {"__name__": "example"})


@pytest.mark.slow
def test_the_site_builds_with_every_public_docstring(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference.html").read_text("utf-8")
    assert "positive and moves in proportion" in reference and "What to hold now" in reference


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_constant_is_in_the_manuals_table_and_has_a_switch():
    table = (ROOT / "docs/method.md").read_text("utf-8").split("## The constants")[1].split("##")[0]
    names = {name for name in vars(constants) if name.isupper()}
    assert set(re.findall(r"`([A-Z_]+)`", table)) == names
    assert names - set(OFF) == {"LEVERAGE_HALF_LIVES"}


def test_the_sample_files_are_their_scripts_output():
    assert [
        name for name, text in samples().items() if (ROOT / "data" / name).read_text() != text
    ] == []
