"""A remedy that a refusal prints must work when it is pasted in."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from formats.writers import AREA_PES, AREAS, BATCHES, LONG, rows_of, write, write_grid
from helpers import SEED, tables

import census_rla
from census_rla.base.findings import catalogue
from census_rla.base.phrases import flag
from census_rla.cli import parser, run
from census_rla.options import COMMANDS, Terminal, flags_of

FLAGS = {
    flag(n): one for kind in (*COMMANDS.values(), Terminal) for n, one in flags_of(kind).items()
}
CENSUS, PES = (one.with_columns(area=pl.col("household_id") // 10) for one in tables())
WHOLE = CENSUS.filter(pl.col("area") % 3 == 0)
RULE = "--gmax 6 --seats 7 --method dhondt"
CLUSTER = f"{RULE} --design cluster --cap-areas"
PEOPLE = WHOLE.select("area", match_status=pl.lit("matched"))
TOTALS = CENSUS.group_by("district").agg(population=pl.sum("residents"))


def restarting(table, column):
    """Number a column afresh in each district, as the census does."""
    least = dict(CENSUS.group_by("district").agg(pl.min(column)).rows())
    return table.with_columns(pl.col(column) - pl.col("district").replace_strict(least))


def persons(table):
    return table.select(pl.exclude("residents").repeat_by("residents").explode()).drop_nulls()


def line(command, **given):
    """Write the tables, and return the command line that reads them."""
    files = (
        f"{flag(n)} {t if isinstance(t, str) else write(f'{n}.csv', t)}" for n, t in given.items()
    )
    return " ".join([command, *files])


def report(flags=RULE, census=CENSUS, pes=PES, **others):
    return line(f"report {flags}", census=census, pes=pes, **others)


def results(batches):
    return line("election results --seats 7", batches=batches)


def two_tables():
    first, second = (Path(write(f"{n}.xpt", BATCHES)).read_bytes() for n in "ab")
    Path("t.xpt").write_bytes(first + second[240:])
    return results("t.xpt")


def committed(rounds=1, **options):
    """Commit to a stratified sample, and write each round's PES."""
    options |= {"gmax": 6, "seats": 7, "method": "dhondt", "design": "stratified", "seed": SEED}
    census_rla.sample(census=write("c.csv", CENSUS), **options, size=30, out="f")
    for number in range(1, rounds + 1):
        if number > 1:
            census_rla.sample(config="f/audit.toml", pes="1.csv", next_round=True, size=90)
        drawn = pl.read_csv("f/sample.csv")
        drawn = drawn.filter(round=number) if number > 1 else drawn
        write(f"{number}.csv", CENSUS.join(drawn, on="household_id", how="semi"))
    return "--config f/audit.toml"


def late(command, policy="census"):
    config = committed(2, nonresponse=policy)
    write("some.csv", pl.read_csv("2.csv").head(2))
    return command.format(config)


def each_district_alone(table, column):
    """Keep ids that restart, but of which no two districts of this table have the same."""
    turn = pl.col("district").replace_strict({"North": 0, "South": 1, "West": 2})
    return restarting(table, column).filter(pl.col(column) % 3 == turn)


KEY = "--column household_id=district+ID"
AREA_KEY = "--column area=district+AREA"
BOTH = "--pes 1.csv 2.csv"
# Each code has a command line that is refused with it, and what the refusal then offers.
CASES = {
    "probabilities-need-matching": (
        lambda: report(f"{CLUSTER} --unresolved probability", pes=PEOPLE),
        "--yardstick dual-system",
    ),
    "totals-cannot-be-cut": (
        lambda: report(f"{CLUSTER} --over-gmax cap", AREAS, AREA_PES),
        "--over-gmax keep",
    ),
    "round-needs-whole-pes": (
        lambda: late("sample {} --next-round --size 120 --pes 1.csv some.csv", "zero"),
        BOTH,
    ),
    "sample-drawn-already": (
        lambda: f"sample {committed()} --size 60 --out f --pes 1.csv",
        "--next-round",
    ),
    "chances-unequal": (
        lambda: report(
            frame=CENSUS.with_columns(probability=0.25 + 0.02 * (pl.col("district") == "West"))
        ),
        "--design stratified",
    ),
    "design-contradicted": (lambda: report(f"{RULE}", pes=WHOLE), "--design cluster"),
    "setting-needs-areas": (lambda: report(f"{RULE} --cap-areas", pes=WHOLE), "--design cluster"),
    "selection-not-plannable": (
        lambda: line(
            f"plan {CLUSTER} --selection systematic --assume-random-order --size 9 --runs 2",
            census=AREAS,
        ),
        "--selection pivotal",
    ),
    "synthetic-movers-need-matching": (
        lambda: line(
            f"synthesize {CLUSTER} --movers a --out s --share 0.5 --area-size 10", districts=TOTALS
        ),
        "--yardstick dual-system",
    ),
    "sheet-unclear": (
        lambda: results(write_grid("t.xlsx", dict.fromkeys(["Day 1", "Day 2"], rows_of(BATCHES)))),
        '"t.xlsx#Day 1"',
    ),
    "table-not-named": (two_tables, '"t.xpt#A"'),
    "decimal-mark-unclear": (
        lambda: report(CLUSTER, AREAS, AREA_PES.head(3).with_columns(residents=1.234)),
        "--decimal comma",
        "--decimal point",
    ),
    "codes-malformed": (
        lambda: report(f"{CLUSTER} --codes 1,2", pes=WHOLE),
        "--codes match.matched=1,2",
    ),
    "status-without-meaning": (
        lambda: report(
            f"{CLUSTER} --yardstick dual-system", pes=PEOPLE.with_columns(match_status=1)
        ),
        "--codes match.MEANING=1",
    ),
    "movers-need-procedure": (
        lambda: report(
            f"{CLUSTER} --yardstick dual-system",
            pes=PEOPLE.with_columns(mover_status=pl.Series(["non-mover", "out-mover"] * 100)),
        ),
        "--movers a",
    ),
    "column-missing": (
        lambda: results(LONG.rename({"batch": "Station", "party": "List", "votes": "Count"})),
        "--column batch=Station --column party=List --column votes=Count",
    ),
    "column-missing: no name": (
        lambda: line(
            "apportion --seats 7 --method dhondt", districts=TOTALS.rename({"district": ""})
        ),
        '--column "district=column 1"',
    ),
    "column-missing: people": (
        lambda: report(CLUSTER, persons(CENSUS), persons(WHOLE)),
        "--rows persons",
    ),
    "label-is-no-count": (
        lambda: report(pes=write("p.sav", PES.fill_null(9), {"residents": {9: "Not stated"}})),
        "--missing 9",
        '--missing "Not stated"',
    ),
    "frame-shares-no-id": (
        lambda: report(pes=WHOLE, frame=CENSUS.with_columns(pl.col("household_id") + 1000)),
        "--design cluster",
    ),
    "person-rows-need-frame": (
        lambda: report(f"{RULE} --rows persons", pes=persons(WHOLE)),
        "--design cluster",
    ),
    "household-not-in-frame": (
        lambda: report(pes=WHOLE.with_columns(pl.col("household_id") + 1000)),
        "--design cluster",
    ),
    "matched-column-missing": (
        lambda: report(
            f"{CLUSTER} --yardstick dual-system", pes=WHOLE.with_columns(found="residents")
        ),
        "--column matched=NAME",
        "--yardstick count",
    ),
    "columns-not-parties": (
        lambda: results(BATCHES.rename({"invalid": "Void ballots"}).with_columns(year=2031)),
        '--ignore "year" --column "invalid=Void ballots"',
    ),
    "columns-not-parties: long": (
        lambda: results(LONG.with_columns(pl.col("party").replace("invalid", "Spoiled"))),
        '--column "invalid=Spoiled"',
    ),
    "party-without-name": (lambda: results(BATCHES.rename({"Elm": ""})), '--ignore "column 3"'),
    "household-above-gmax": (lambda: report(f"{RULE} --gmax 4"), "--over-gmax cap"),
    "id-repeated": (
        lambda: report(
            RULE, *(restarting(one.drop("area"), "household_id") for one in (CENSUS, PES))
        ),
        KEY,
    ),
    "id-shared-by-households": (
        lambda: line(
            "check --rows persons", census=persons(restarting(CENSUS, "household_id").drop("area"))
        ),
        KEY,
    ),
    "frame-district-differs": (
        lambda: line(
            "check",
            census=each_district_alone(CENSUS, "household_id"),
            frame=pl.concat(
                [
                    each_district_alone(CENSUS, "household_id").slice(1),
                    CENSUS.head(1).with_columns(household_id=0, district=pl.lit("West")),
                ],
                how="vertical_relaxed",
            ),
        ),
        KEY,
    ),
    "area-total-repeated": (
        lambda: line(
            f"check {CLUSTER}",
            census=AREAS.with_columns(area=pl.int_range(pl.len()).over("district")),
        ),
        AREA_KEY,
    ),
    "area-total-repeated: households": (
        lambda: line(f"check {CLUSTER}", census=CENSUS.rename({"household_id": "found"})),
        "--column household_id=NAME",
    ),
    "area-in-several-places": (
        lambda: report(CLUSTER, restarting(CENSUS, "area"), restarting(WHOLE, "area")),
        AREA_KEY,
    ),
    "area-district-differs": (
        lambda: line(
            f"check {CLUSTER}",
            census=AREAS,
            areas=AREAS.with_columns(district=pl.col("district").shift(fill_value="North")),
        ),
        AREA_KEY,
    ),
    "hamilton-with-minimum": (
        lambda: line("apportion --seats 7 --method hamilton --min-seats 2", districts=TOTALS),
        *(f"--minimum-rule {rule}" for rule in ("once", "repeated", "swiss")),
    ),
    "setting-needs-method": (
        lambda: line("apportion --seats 7 --method dhondt --quota-seats 7", districts=TOTALS),
        "--method quota",
    ),
    "centre-needs-cap": (
        lambda: report(f"{RULE} --design cluster --cap-centre median", AREAS, AREA_PES),
        "--area-cap 0.25",
    ),
    "joint-needs-strata": (lambda: report(f"{RULE} --district-test joint"), "--design stratified"),
    "joint-needs-divisors": (
        lambda: report(f"{RULE} --method hamilton --district-test joint"),
        "--district-test pairwise",
    ),
    "bands-malformed": (
        lambda: line("apportion --method bands --bands 7", districts=TOTALS),
        "--bands 0:7,100:11,500:15",
    ),
    "batch-party-repeated": (
        lambda: results(LONG.with_columns(batch=1, town="batch", box=1)),
        "--column batch=town+box",
    ),
}
PLACEHOLDERS = {"+ID": "+household_id", "+AREA": "+area", "=NAME": "=found", "MEANING": "matched"}


def refusals(arguments):
    """Return the text of each refusal or problem of a command line, by its code."""
    command, options = parser.parse(arguments)
    try:
        if command == "check":
            return dict(census_rla.check(**options).problems["code", "message"].rows())
        run.run(command, options)
    except census_rla.InputError as error:
        return {finding.code: finding.text for finding in error.findings}
    return {}


def with_pasted(arguments, words):
    """Put the words in the place of the same flag, or of the file that they name a part of."""
    if "#" in words[0]:
        return [words[0] if word == words[0].partition("#")[0] else word for word in arguments]
    if words[0] in arguments and FLAGS[words[0]].repeat:
        start = arguments.index(words[0])
        end = next((i for i in range(start + 1, len(arguments)) if arguments[i] in FLAGS), None)
        arguments = arguments[:start] + (arguments[end:] if end else [])
    return arguments + words


@pytest.mark.parametrize("case", CASES)
@pytest.mark.one_in(15)
def test_a_pasted_remedy_ends_the_refusal(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build, *remedies = CASES[case]
    arguments = shlex.split(build())
    said = refusals(arguments)[case.partition(":")[0]]
    for remedy in remedies:
        assert remedy in said
        for placeholder, value in PLACEHOLDERS.items():
            remedy = remedy.replace(placeholder, value)
        assert refusals(with_pasted(arguments, shlex.split(remedy))) == {}


def can_be_pasted(remedy):
    """Whether a remedy has a flag with its value, a switch to add, or a quoted argument."""
    for name, value in re.findall(r"(--[a-z-]+) ([\w{][^ ,;]*)", remedy):
        choices = getattr(getattr(FLAGS.get(name), "check", None), "keywords", {}).get("known", ())
        if value.rstrip(".") in (*choices, "pivotal") or re.search(r"[={]|\.csv", value):
            return True
    return bool(re.search(r"quoted|flags\||with --next-round", remedy))


def test_every_remedy_that_can_be_pasted_has_a_case():
    refusing = {c: one for c, one in catalogue().items() if one.kind in ("refusal", "rows")}
    pasted = {code for code, entry in refusing.items() if can_be_pasted(entry.remedy)}
    # These two name the flag in force, and not one to add.
    causes = {"persons-contradict-residents", "nonrespondent-not-linked"}
    assert len(pasted) > 25
    assert pasted - causes - {case.partition(":")[0] for case in CASES} == set()


def test_the_catalogue_names_only_flags_that_exist():
    words = " ".join(f"{entry.says} {entry.remedy}" for entry in catalogue().values())
    assert set(re.findall(r"--[a-z][a-z-]*[a-z]", words)) - {*FLAGS, "--help"} == set()


def test_a_remedy_survives_this_systems_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    odd = {'-"$x" & `y` id': 7, "O'Neil's code": 9}
    command = results(
        pl.DataFrame(BATCHES.with_columns(**odd)).write_parquet("t.parquet") or "t.parquet"
    )
    remedy = re.search("Add (.*). If one", refusals(command.split())["columns-not-parties"])[1]
    whole = f'"{sys.executable}" -m census_rla {command} {remedy}'
    assert subprocess.run(whole, shell=True, capture_output=True, check=False).returncode == 0
