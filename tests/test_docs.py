"""The documented commands run, and the pages link to what exists."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from helpers import ROOT

import census_rla
from census_rla.base.phrases import flag
from census_rla.options import COMMANDS, Terminal, flags_of

PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("examples/*/README.md")),
]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("report", "reviewer", "elections")),
        pytest.param("docs/tutorial.md", marks=pytest.mark.slow),
        pytest.param("docs/planning.md", marks=pytest.mark.slow),
        *(
            pytest.param(f"examples/{name}/README.md", marks=pytest.mark.slow)
            for name in ("cyprus", "agency", "areas", "election")
        ),
    ],
)
def test_commands_print_what_the_page_shows(cli, monkeypatch, page):
    lines = [shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines()]
    if page.startswith("examples/"):
        name = page.split("/")[1]
        lines = [["python", "-m", "census_rla", "example", name], ["cd", name], *lines]
    printed = []
    for program, *words in lines:
        if program == "cd":
            monkeypatch.chdir(*words)
        elif words[0] != "-m":
            subprocess.run([sys.executable, *words], check=True)
        elif words[1] == "census_rla":
            ran = cli(*words[2:])
            assert ran.code == 0, ran.err
            printed.append(ran.text)
    assert "ynthetic" in " ".join(printed)
    for shown in (part for block in blocks(page, "text") for part in block.split("…")):
        assert " ".join(shown.split()) in " ".join(printed)


def test_the_tutorials_settings_are_the_examples():
    shown = tomllib.loads(blocks("docs/tutorial.md", "toml")[0])
    own = tomllib.loads((ROOT / "examples/agency/survey.toml").read_text())
    assert shown | {"synthetic": True} == own


@pytest.mark.slow
def test_the_us_walk_through(cli, monkeypatch):
    """Its first half, at full size. test_planning.py has the figures of the second."""
    assert cli("example", "us").code == 0
    monkeypatch.chdir("us")
    report = shlex.split(blocks("examples/us/README.md", "sh")[0].splitlines()[0])[3:]
    found = cli(*report, "--json").json
    Path("census.parquet").unlink()
    assert found["households"]["census"] == 126_505_132
    elsewhere = {
        row["district"] for row in found["districts"] if row["status"] == "points_elsewhere"
    }
    assert elsewhere >= {"Minnesota", "Rhode Island", "Florida", "Texas"}


def test_the_r_page(tmp_path):
    rscript = shutil.which("Rscript")
    if not rscript or subprocess.run([rscript, "-e", "library(jsonlite)"], check=False).returncode:
        pytest.skip("needs R with jsonlite")
    (tmp_path / "page.R").write_text("".join(blocks("docs/r.md", "r")))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output([rscript, "page.R"], cwd=tmp_path, env=os.environ | path)
    assert b"coverage.undercount" in printed
    assert json.loads((tmp_path / "report.json").read_text())["coverage"][
        "undercount"
    ] == pytest.approx(1 - 95 / 99 / 0.98, abs=0.005)


def test_the_python_and_toml_examples(cli):
    exec(blocks("docs/commands.md", "python")[0], {})
    assert Path("report.html").stat().st_size
    Path("audit.toml").write_text(blocks("docs/commands.md", "toml")[0])
    assert "census: no such file" in cli("report").err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_flags_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
    known = {flag(name) for options in (*COMMANDS.values(), Terminal) for name in flags_of(options)}
    assert set(re.findall(r"(?<![-\w])--[a-z][a-z-]+", text)) <= known | {
        "--help",
        "--version",
        "--no-index",
        "--find-links",
    }


@pytest.mark.slow
def test_the_site_builds_strictly_and_needs_no_network(tmp_path):
    pytest.importorskip("mkdocstrings")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", tmp_path], cwd=ROOT, check=True)
    for page in tmp_path.rglob("*.html"):
        text = page.read_text(encoding="utf-8")
        assert not re.search(r"<(script|link|img)[^>]*(src|href)=\"(https?:)?//", text), page
    index = json.loads((tmp_path / "search" / "search_index.json").read_text(encoding="utf-8"))
    reference = {
        entry["title"]: entry["text"]
        for entry in index["docs"]
        if "python.html#" in entry["location"]
    }
    assert reference.keys() >= {*census_rla.__all__, *census_rla.elections.__all__} - {
        "__version__"
    }
    assert "area_cap" in reference["report"]


def test_the_citation_and_the_changelog_are_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == census_rla.__version__
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert census_rla.__version__.startswith(re.search("^## (.+)", changes, re.MULTILINE)[1])
