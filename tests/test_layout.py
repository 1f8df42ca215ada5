"""Imports follow the data flow, and the package works when it is installed."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import svytrim as svt
from support.manual import ROOT

PACKAGE = ROOT / "python" / "svytrim"
SHARED = {
    "_arrays",
    "_compact",
    "_covariance",
    "_errors",
    "_limits",
    "_messages",
    "_parallel",
    "_saving",
    "_shared",
    "_slopes",
    "_threads",
}
FLOW = [
    "_input",
    "_model",
    "_design",
    "_statistics",
    "_estimators",
    "_inference",
    "_simulation",
    "_results",
    "_api",
    "_bridge",
    "_cli",
]


def imports(path):
    """The top-level packages, and svytrim's own folders, that a file imports."""
    folder = path.relative_to(PACKAGE).parent.parts
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else ()
            yield from [*base, *(node.module.split(".") if node.module else ())][:1]
        elif isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)


def test_imports_point_only_backwards():
    assert {path.name for path in PACKAGE.glob("_[a-z]*") if path.is_dir()} == set(FLOW)
    for position, stage in enumerate(FLOW):
        forbidden = set(FLOW[position + 1 :])
        if stage in FLOW[1:7]:  # these see arrays only
            forbidden |= {"_input", "pandas", "formulaic", "matplotlib"}
        for path in (PACKAGE / stage).rglob("*.py"):
            assert not forbidden & set(imports(path)), path
    for name in SHARED:
        assert not set(FLOW) & set(imports(PACKAGE / f"{name}.py"))


def test_only_the_listed_names_are_public():
    assert {name for name in dir(svt) if not name.startswith("_")} == set(svt.__all__)


def test_the_r_package_has_the_same_version():
    assert f"Version: {svt.__version__}\n" in (ROOT / "r_bridge" / "DESCRIPTION").read_text()


def test_the_built_wheel_runs_the_readme(tmp_path):
    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python("-m", "build", "--no-isolation", "--outdir", ".", str(ROOT))
    python("-m", "zipfile", "--extract", str(next(tmp_path.glob("*.whl"))), ".")
    example = "".join(
        re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    )
    printed = python("-c", f"{example}\nprint(svt.__file__)")
    assert Path(printed.splitlines()[-1]).is_relative_to(tmp_path)
    assert {"py.typed", "crosscheck.R"} <= {path.name for path in (tmp_path / "svytrim").rglob("*")}


def test_the_r_package_asks_for_what_its_python_side_needs():
    needs = re.search(r"python_needs <- c(\([^)]*\))", (ROOT / "r_bridge/R/python.R").read_text())[
        1
    ]
    needs = set(ast.literal_eval(needs))
    declared = set(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert needs <= declared
    code = "import sys, svytrim._bridge.calls; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert loaded
    assert not {re.match(r"\w+", each)[0] for each in declared - needs} & set(loaded)


@pytest.mark.parametrize(
    ("links", "route"), [(True, "clone"), (False, "clone"), (True, "archive"), (False, "bootstrap")]
)
def test_the_r_package_installs_with_its_python_source(r, tmp_path, links, route):
    def run(*command, folder=tmp_path):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    for name in "python", "r_bridge":
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True)
    package, library = tmp_path / "r_bridge", tmp_path / "library"
    if not links:  # git then writes the link's target as text
        (package / "inst/python").unlink()
        (package / "inst/python").write_text("../../python")
    if route == "bootstrap":
        run("Rscript", "bootstrap.R", folder=package)
    if route != "clone":
        run("R", "CMD", "build", "--no-build-vignettes", "r_bridge")
        shutil.rmtree(tmp_path / "python")
        [package] = tmp_path.glob("*.tar.gz")
    library.mkdir()
    quick = "--no-R", "--no-help", "--no-test-load"
    run("R", "CMD", "INSTALL", *quick, f"--library={library}", str(package))
    installed = library / "svytrim/python/svytrim"
    assert {path.relative_to(installed) for path in installed.rglob("*.py")} == {
        path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")
    }
