"""A built wheel runs the main job outside the checkout, and a browser shows its reports."""

import os
import shutil
import site
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

import hedging
import sbts_torch
from scripts.write_samples import made_up_prices

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def reports(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")

    def run(*command):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shutil.copytree(
        root, folder / "source", ignore=shutil.ignore_patterns(".*", "out", "build", "*.egg-info")
    )
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", ".", "source")
    shutil.rmtree(folder / "source")
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python, wheel = folder / "env/bin/python", next(folder.glob("*.whl"))
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # The dependencies are borrowed; the editable checkout is not, since its hook is a .pth file.
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert run(python, "-c", "import hedging; print(hedging.__file__)").startswith(str(packages))
    assert (packages / "hedging/py.typed").exists() and (packages / "sbts_torch/py.typed").exists()
    made_up_prices(500).rename(columns={"ALFA": NAME}).to_csv(folder / "p.csv")
    run("env/bin/sbts", "evaluate", "p.csv", "--out", "evaluation", "--seed", "0")
    run(
        "env/bin/sbts-hedge",
        "p.csv",
        "--out",
        "hedge",
        "--seed",
        "0",
        "--epochs",
        "1",
        "--steps",
        "5",
        "--claim",
        "basket",
    )
    return [folder / name / "report.html" for name in ("evaluation", "hedge")]


def test_reports_in_a_browser(reports):
    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("the wheel works, but there is no Chromium to show its reports")
    assert chromium
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        for report in reports:
            for width in (1280, 375):
                page.set_viewport_size({"width": width, "height": 800})
                page.goto(report.as_uri())
                assert NAME in page.inner_text("h1")
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                assert page.locator("table").evaluate_all(
                    "all => all.every(table => table.scrollWidth <= table.parentNode.clientWidth)"
                )
                assert page.evaluate(
                    "document.images.length > 3 && [...document.images].every(i => i.naturalWidth)"
                )
    assert {url for url in requests if not url.startswith("data:")} == {
        report.as_uri() for report in reports
    }


@pytest.mark.parametrize("package", [sbts_torch, sbts_torch.datasets, hedging])
def test_public_names_exist_and_are_in_the_manual(package, root):
    manual = (root / "docs" / "architecture.md").read_text("utf-8")
    assert [
        name for name in package.__all__ if not hasattr(package, name) or f"`{name}`" not in manual
    ] == []
