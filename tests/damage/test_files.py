"""The reference files of ../shared/cases/files, which release 0.4.0 got wrong."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import json_codes, shared


@pytest.fixture
def case(cli):
    def run(folder, *more):
        shutil.copytree(
            shared("..", "cases", "files", folder),
            ".",
            dirs_exist_ok=True,
            copy_function=shutil.copyfile,
        )
        Path().chmod(0o700)
        written = Path("cmd.txt").read_text(encoding="utf-8") if folder != "survey" else "x report"
        return cli(*shlex.split(written)[1:], *more, "--json")

    return run


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("tag-row-is-a-person", "header of two rows"),
        ("second-header-row", "header of two rows"),
        ("r-value-labels", """9 "Don't know\""""),
        ("null-vote-singular", "VOTO BRANCO looks like undervotes; VOTO NULO looks like invalid"),
        ("total-beside-electorate", "(?s)LISTA_NOMINAL looks like an electorate.*TOTAL may be no"),
        ("french-repeated-blocks", "every row has more fields than the header"),
    ],
)
def test_refused_with_the_true_cause(case, folder, cause):
    ran = case(folder)
    assert ran.code == 2 and re.search(cause, ran.err)


@pytest.mark.parametrize(
    ("folder", "seats"),
    [("german-form-letters", [11, 8, 6, 2, 2, 1]), ("hebrew-remedy-pasted", [5, 3, 1])],
)
def test_the_remedy_gives_the_right_seats(case, folder, seats):
    remedy = re.findall('add --ignore "(.*?)"', case(folder).err)
    parties = case(folder, *(["--ignore", *remedy] if remedy else [])).json["parties"]
    assert [row["seats"] for row in parties if row["votes"]] == seats


@pytest.mark.parametrize(
    "folder",
    ["map-shape-twice", "map-namesake-abroad", "map-names-without-spaces", "map-list-property"],
)
@pytest.mark.one_in(4)
def test_maps(case, folder):
    warnings = json_codes(case(folder).json, "warning")
    assert warnings == ["shapes-may-be-namesakes"] * ("namesake" in folder)
    paths = re.findall('<path d="(M.*?)"/>', Path("report.html").read_text(encoding="utf-8"))
    rings = [path.count("z") for path in paths if "z" in path]
    assert rings == ([1, 2, 1] if "namesake" in folder else [1, 1, 1])


@pytest.mark.parametrize("pes", ["frac.parquet", "frac.csv", "coll.sqlite", "wide_formats.xlsx"])
@pytest.mark.slow
def test_the_survey_in_other_files(case, pes):
    meanings = ("match.matched=1.1", "match.unmatched=2.1", "match.unresolved=3")
    codes = [word for one in meanings for word in ("--codes", one) if "frac" in pes]
    found = case("survey", "--pes", pes, *codes).json
    assert round(100 * found["coverage"]["undercount"], 2) == 3.54


@pytest.mark.parametrize("pes", ["swap.csv", "swap2.csv", "free.csv", "glm.RData"])
@pytest.mark.one_in(4)
def test_the_surveys_refusals_show_no_id_and_no_damage(case, pes):
    ran = case("survey", "--pes", pes)
    assert ran.code == 2 and not re.search(r"\d{6}|NAME[^,]|dup of|damaged", ran.err)
