"""A wheel built from a git URL runs each command elsewhere, and a browser shows its reports."""

import os
import shutil
import site
import subprocess
import sys
from importlib import import_module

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
    # From a git URL, so that a file which the package needs and git ignores is missed.
    git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    shutil.copy(root / ".gitignore", folder / "source")
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Release"]):
        run(*git, *arguments)
    url = f"git+{(folder / 'source').as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--no-cache-dir",
        url,
    )
    shutil.rmtree(folder / "source")
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python, wheel = folder / "env/bin/python", next(folder.glob("*.whl"))
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # The dependencies are borrowed; the editable checkout is not, since its hook is a .pth file.
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert run(python, "-c", "import hedging; print(hedging.__file__)").startswith(str(packages))
    assert (packages / "hedging/py.typed").exists() and (packages / "sbts_torch/py.typed").exists()
    made_up_prices(350).rename(columns={"ALFA": NAME}).to_csv(folder / "p.csv")
    assert run("env/bin/sbts", "read", "p.csv").count("\n") == 351
    run("env/bin/sbts", "generate", "p.csv", "--out", "p.npy", "--paths", "5")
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
    (folder / "b.csv").write_text("type,strike,expiry,quantity\nput,90,2020-09-18,-1000\n")
    book = ["--book", "b.csv", "--rate", "0", "--out", "today"]
    run("env/bin/sbts-hedge", "p.csv", "--ticker", NAME, *book)
    return [folder / name / "report.html" for name in ("evaluation", "hedge", "today")]


@pytest.mark.slow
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
                assert page.evaluate("[...document.images].every(i => i.naturalWidth)")
                assert page.locator("img").count() > (1 if report.parent.name == "today" else 3)
    assert {url for url in requests if not url.startswith("data:")} == {
        report.as_uri() for report in reports
    }


@pytest.mark.parametrize("package", [sbts_torch, sbts_torch.datasets, hedging])
def test_public_names_exist_and_are_in_the_manual(package, root):
    manual = (root / "docs" / "architecture.md").read_text("utf-8")
    listed = (root / "docs" / "reference.md").read_text("utf-8").split()
    assert {f"{package.__name__}.{name}" for name in package.__all__} - set(listed) <= {
        "sbts_torch.datasets"
    }
    assert [
        name for name in package.__all__ if not hasattr(package, name) or f"`{name}`" not in manual
    ] == []


def test_folders_are_small_and_export_no_modules_name(root):
    for init in [*root.glob("sbts_torch/*/__init__.py"), *root.glob("hedging/*/__init__.py")]:
        package = import_module(".".join(init.relative_to(root).parts[:-1]))
        modules = {file.stem for file in init.parent.glob("[!_]*.py")}
        assert package.__doc__ and len(modules) <= 12 and not modules & set(package.__all__)
        assert all(hasattr(package, name) for name in package.__all__)
