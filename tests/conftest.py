import gc
import json
import os
import shutil
from collections import Counter
from dataclasses import dataclass

import pytest
from helpers import figures, run, tables
from hypothesis import settings

from census_rla.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")
# As the program does: the libraries' objects are too many to look through again and again.
gc.set_threshold(200_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        marker = item.get_closest_marker("one_in")
        if marker and not item.get_closest_marker("slow"):
            if cases[item.function] % marker.args[0]:
                item.add_marker(pytest.mark.slow)
            cases[item.function] += 1


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def text(self):
        return " ".join(self.out.split())


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, 80 columns wide."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def command(*arguments):
        code = main(list(map(str, arguments)))
        return Ran(code, *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def census():
    return tables()[0]


@pytest.fixture(scope="session")
def pes():
    return tables()[1]


@pytest.fixture(scope="session")
def clean(census, pes):
    found = figures(run(census, pes))
    assert 0 < found["risk"] < 1
    return found


@pytest.fixture
def files(census, pes, tmp_path):
    """Write the clean tables, and return the flags that audit them."""
    census.write_parquet(tmp_path / "census.parquet")
    pes.write_parquet(tmp_path / "pes.parquet")
    flags = "--census census.parquet --pes pes.parquet --gmax 6 --seats 7 --method dhondt"
    return flags.split()


@pytest.fixture(scope="module")
def browser():
    path = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not path:
        pytest.skip("no chromium on the PATH; set CHROMIUM to a browser's executable")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )
