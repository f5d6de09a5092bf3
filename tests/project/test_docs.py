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

from sbts_torch import __version__
from sbts_torch.base import constants
from scripts.benchmarks.__main__ import BENCHMARKS, WITH_DATA
from scripts.benchmarks.switches import OFF
from scripts.experiments.__main__ import EXPERIMENTS
from scripts.tables import RESULTS, rewrite
from scripts.write_samples import samples

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted(ROOT.glob("tests/saved/manual-*/*.md"))

UPGRADES = {
    "hedger.hedge(prices[-68:], holding=-0.3)": "hedger.hedge(prices, holding=-0.3, sold=-5)"
}
"""The lines of released manuals that the changelog tells their users to change, and into what."""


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
        code = "\n".join(blocks(page, "python"))
        for old, new in UPGRADES.items() if page in RELEASED else ():
            code = code.replace(old, new)
        exec(code, {"__name__": "example"})


def test_the_changelog_has_this_release_and_each_upgrade_step():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert re.search(r"^## (\S+)", changelog, re.M)[1] == __version__
    assert all(old in changelog and new in changelog for old, new in UPGRADES.items())


def test_a_benchmark_rewrites_its_own_tables_and_nothing_else(tmp_path):
    page = tmp_path / "results.md"
    text = "<!-- a 2 -->\n\n{}\n\n<!-- end -->\nWords.\n<!-- a b 1 -->\nother\n<!-- end -->\n"
    text += "<!-- a 1 -->\n\n{}\n\n<!-- end -->\n"
    page.write_text(text.format("old", "older"))
    rewrite("a", [r"| \1 |", "| second |"], page)
    with pytest.raises(SystemExit, match="marks for 2"):
        rewrite("a", ["| one too few |"], page)
    assert page.read_text() == text.format("| second |", r"| \1 |")


def test_every_benchmark_and_experiment_has_its_tables_among_the_results():
    filled = re.findall(r"<!-- (\w+ [\w-]+) \d+ -->\n\n[^<]*\|", RESULTS.read_text("utf-8"))
    names = {f"benchmark {name}" for name in BENCHMARKS | WITH_DATA}
    assert set(filled) == names | {f"paper {name}" for name in EXPERIMENTS}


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
    for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]*)\)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_every_constant_is_in_the_manuals_table_and_has_a_switch():
    table = (ROOT / "docs/method.md").read_text("utf-8").split("## The constants")[1].split("##")[0]
    names = {name for name in vars(constants) if name.isupper()}
    assert set(re.findall(r"`([A-Z_]+)`", table)) == names
    assert names - set(OFF) == {"LEVERAGE_HALF_LIVES"}


def test_the_sample_files_are_their_scripts_output():
    assert [
        name for name, text in samples().items() if (ROOT / "data" / name).read_text() != text
    ] == []
