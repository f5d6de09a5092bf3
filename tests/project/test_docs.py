"""Every example in the README and the docs runs. A page's blocks share one namespace."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.write_samples import made_up_prices

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") or blocks(p, "bash")],
    ids=lambda page: page.name,
)
def test_examples(page, python, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", "\n".join(blocks(page, "bash"))],
        cwd=tmp_path,
        env=os.environ | path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    python("-c", "\n".join(blocks(page, "python")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_sample_file_is_its_scripts_output():
    assert (ROOT / "data" / "sample_prices.csv").read_text() == made_up_prices().to_csv(
        lineterminator="\n"
    )
