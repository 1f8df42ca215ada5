import os
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="run the first and last case of each test that is not slow and needs no R",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    cases = defaultdict(list)
    for item in items:
        if not item.get_closest_marker("slow") and "_r" not in item.fixturenames:
            cases[item.path, item.originalname].append(item)
    items[:] = [item for own in cases.values() for item in dict.fromkeys((own[0], own[-1]))]


@pytest.fixture(scope="session")
def _r():
    from support.oracle import R

    try:
        return R()
    except Exception as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(f"R with survey is not usable ({error}); `make test` installs it")


@pytest.fixture
def r(_r):
    _r.run("options(survey.lonely.psu = 'fail')")
    return _r


@pytest.fixture(scope="session")
def real_data():
    """The folder of real survey files, which the project does not ship."""
    if not os.environ.get("SVYTRIM_DATA"):
        pytest.skip("SVYTRIM_DATA is not set")
    return Path(os.environ["SVYTRIM_DATA"]).resolve()


def pytest_make_parametrize_id(val):
    return repr(val) if type(val).__module__.startswith("svytrim") else None
