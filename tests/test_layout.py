"""Imports follow the data flow, and the package works when it is installed."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import svytrim as svt
from support.manual import ROOT

PACKAGE = ROOT / "python" / "svytrim"
FLOW = [
    "_checks",
    "_algebra",
    "_running",
    "_variables",
    "_input",
    "_model",
    "_design",
    "_statistics",
    "_estimators",
    "_inference",
    "_simulation",
    "_results",
    "datasets",
    "_api",
    "_bridge",
    "_cli",
]
ARRAYS_ONLY = set(FLOW[: FLOW.index("_results")]) - {"_input"}


def sources():
    """Each module's code, by its name. A folder's own module ends in `__init__`."""
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text()
        for path in PACKAGE.rglob("*.py")
    }


parsed = cache(ast.parse)


def imports(name, modules):
    """All that a module imports, in any form: at its top, in a function, or only for its types."""
    found = []
    for node in ast.walk(parsed(modules[name])):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            found += [f"{base}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            named = [each.value for each in node.args[:1] if isinstance(each, ast.Constant)]
            found += [resolve_name(each, name.rpartition(".")[0]) for each in named]
    for each in found:  # it names a module, or something in one
        outer = each.rpartition(".")[0]
        known = [
            own for own in (each, f"{each}.__init__", outer, f"{outer}.__init__") if own in modules
        ]
        yield known[0] if known else each.partition(".")[0]


def layout_faults(modules):
    graph = {name: set(imports(name, modules)) - {name} for name in modules}
    faults = []
    for name, used in graph.items():
        if (folder := name.split(".")[1]) in FLOW:
            forbidden = set(FLOW[FLOW.index(folder) + 1 :])
            if folder in ARRAYS_ONLY:
                forbidden |= {"_input", "pandas", "formulaic", "matplotlib"}
            places = {each.removeprefix("svytrim.").partition(".")[0] for each in used}
            faults += [f"{name} imports {place}" for place in forbidden & places]
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        faults.append(f"cycle: {' <- '.join(error.args[1])}")
    return faults


def test_imports_run_one_way():
    modules = sources()
    assert {name.split(".")[1] for name in modules} == {*FLOW, "__init__", "__main__", "_public"}
    assert layout_faults(modules) == []


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("from .. import _api", "imports _api"),
        ("import svytrim._api.design", "imports _api"),
        ("from svytrim._results import fit", "imports _results"),
        ("def f():\n    import pandas.api", "imports pandas"),
        ("from .. import Design", "cycle"),
        ("import svytrim", "cycle"),
        ("from . import survey", "cycle"),
        ("def f():\n    from .survey import Survey", "cycle"),
        ("if TYPE_CHECKING:\n    from svytrim._design.survey import Survey", "cycle"),
        ("importlib.import_module('.survey', __package__)", "cycle"),
    ],
)
def test_a_planted_import_is_found(code, fault):
    modules = sources()
    modules["svytrim._design.stages"] += code
    assert any(fault in each for each in layout_faults(modules))


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for code in sources().values()
        for node in ast.walk(parsed(code))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_listed_names_are_public():
    assert {name for name in dir(svt) if not name.startswith("_")} == set(svt.__all__)


def test_the_r_package_and_the_citation_have_the_same_version():
    assert f"\nversion: {svt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"Version: {svt.__version__}\n" in (ROOT / "r_bridge" / "DESCRIPTION").read_text()


@pytest.mark.slow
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
    source = (ROOT / "r_bridge/R/python.R").read_text()
    needs = set(ast.literal_eval(re.search(r"python_needs <- c(\([^)]*\))", source)[1]))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {*project["dependencies"], *project["optional-dependencies"]["files"]}
    assert needs <= declared

    def loaded_by(module):
        code = f"import sys, svytrim._bridge.{module}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

    assert not {re.match(r"\w+", each)[0] for each in declared - needs} & loaded_by("weighting")
    # A Python that was set up for an earlier release lacks these, and must still fit models.
    assert not {"pandas", "formulaic", "pyarrow"} & loaded_by("calls")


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
