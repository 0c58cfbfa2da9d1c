"""Every setting once, with its type, its check and its help.

The flags, the keys of audit.toml and the keywords of the Python functions all come from here.
No heavy library is imported, so that ``--help`` is quick.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any, TypedDict, get_type_hints

from census_rla.base import checks
from census_rla.base.codes import checked as status_codes
from census_rla.base.names import tidy
from census_rla.base.settings import CENTRES, MAX_GMAX, MAX_SEATS, PathLike

_MOST_RUNS = 1_000_000
_RULES = f"the seat rule: {', '.join(checks.METHODS)}, or divisors such as 1.4,3,5,7"
# Each selection, with the names that SAS's SURVEYSELECT and R's sampling package give it.
_SELECTIONS = {
    "srs": "srswor srswor1",
    "poisson": "uppoisson bernoulli",
    "conditional-poisson": "upmaxentropy maxentropy maximum-entropy rejective",
    "pivotal": "uppivotal uprandompivotal ordered-pivotal chromy pps-seq seq",
    "sampford": "upsampford pps-sampford",
    "systematic": "upsystematic uprandomsystematic pps-sys sys systematic-pps",
    "other": "upbrewer upmidzuno uptille pps-brewer pps-murthy",
}
BALLOT_TESTS = ("batchcomp", "alpha-batch", "alpha")


@dataclass(frozen=True)
class Flag:
    """How a setting is typed and checked.

    ``kind`` is table, path, int, float, text, list or switch.
    """

    kind: str
    value: str
    help: str
    repeat: bool = False
    check: Callable[[str, Any], Any] = lambda _, value: value


@cache
def flags_of(options: Any) -> dict[str, Flag]:
    """Return the flags of one of the classes below."""
    hints = get_type_hints(options, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def _table(help: str) -> Flag:
    return Flag("table", "FILE", help, repeat=True)


def _whole(help: str, low: int = 0, high: int = 2**53, value: str = "N") -> Flag:
    return Flag("int", value, help, check=partial(checks.whole, low=low, high=high))


def _share(help: str, value: str = "SHARE", *, zero: bool = True, one: bool = True) -> Flag:
    return Flag("float", value, help, check=partial(checks.share, zero=zero, one=one))


def _choice(value: str, help: str, *known: str) -> Flag:
    """Describe a choice. In ``help``, {} stands for the choices."""
    text = help.format(f"{', '.join(known[:-1])} or {known[-1]}")
    return Flag("text", value, text, check=partial(checks.choice, known=known))


def _selection(name: str, value: str) -> str:
    word = str(value).strip().lower().replace("_", "-")
    own = next((own for own, others in _SELECTIONS.items() if word in others.split()), value)
    return checks.choice(name, own, list(_SELECTIONS))


def _seed(help: str) -> Flag:
    return Flag("text", "TEXT", help, check=checks.seed)


def _title(help: str) -> Flag:
    return Flag(
        "text",
        "TEXT",
        help,
        check=lambda _, value: tidy(str(value).encode(errors="replace").decode()),
    )


def _files(help: str) -> Flag:
    return Flag("path", "FILE", help, repeat=True)


def _names(help: str) -> Flag:
    return Flag("text", "TEXT", help, True, lambda _, value: checks.as_list(value))


_Seed = Annotated[str | int, _seed("the seed of every draw")]
_RiskLimit = Annotated[
    float, _share("confirm at or below this risk (0.05)", "RISK", zero=False, one=False)
]
_Tolerance = Annotated[int, _whole("confirm only to within K seats (0)", value="K")]
_Runs = Annotated[int, _whole("how many times to simulate", 1, _MOST_RUNS)]
_Commitment = Annotated[PathLike, Flag("path", "FILE", "the commitment.json that `sample` wrote")]
_Folder = Annotated[PathLike, Flag("path", "DIR", "the folder to write to")]
_Paths = PathLike | Sequence[PathLike]
_Texts = str | Sequence[str]


class Machine(TypedDict, total=False):
    """What DuckDB may use"""

    memory_limit: Annotated[
        str, Flag("text", "SIZE", "DuckDB's memory, such as 2GB", check=checks.memory)
    ]
    threads: Annotated[int, _whole("DuckDB's threads (all cores)", 1, 1024)]
    temp_dir: Annotated[PathLike, Flag("path", "DIR", "where to make the private spill folder")]


class Files(Machine, total=False):
    """Reading files"""

    config: Annotated[
        PathLike, Flag("path", "FILE", "settings file (on the command line, ./audit.toml)")
    ]
    column: Annotated[
        Mapping[str, str] | Sequence[str],
        Flag(
            "text",
            "ROLE=NAME",
            "a column's name; pes.ROLE for one table, a+b for a key",
            True,
            checks.pairs,
        ),
    ]
    encoding: Annotated[
        str, Flag("text", "NAME", "code page of files that are not Unicode", check=checks.encoding)
    ]
    decimal: Annotated[
        str, _choice("MARK", "the decimal mark, where a file leaves it open: {}", "point", "comma")
    ]
    synthetic: Annotated[bool, Flag("switch", "", "label the data as synthetic")]


class Seats(TypedDict, total=False):
    """The seat rule"""

    districts: Annotated[
        Any,
        _table(
            "district, [population, constant, seats, fixed_seats, min_seats, max_seats, in_quota]"
        ),
    ]
    seats: Annotated[
        int,
        _whole("the seats of the whole house; only checked under quota and bands", 1, MAX_SEATS),
    ]
    method: Annotated[str | Sequence[float], Flag("list", "RULE", _RULES, check=checks.method_name)]
    min_seats: Annotated[int, _whole("seats won outright, on top of base seats (0)")]
    base_seats: Annotated[int, _whole("seats given to all before the rule runs (0)")]
    max_seats: Annotated[
        int, _whole("the most seats of a district, on top of base seats", 0, MAX_SEATS)
    ]
    minimum_rule: Annotated[
        str,
        _choice("NAME", "who pays for a minimum under hamilton: {}", "once", "repeated", "swiss"),
    ]
    quota: Annotated[float, Flag("float", "N", "the people to a seat", check=checks.quota)]
    quota_seats: Annotated[
        int, _whole("or: the quota is the people of the in_quota districts over N", 1, MAX_SEATS)
    ]
    rounding: Annotated[
        str,
        _choice("HOW", "how people over quota is rounded: {} (nearest)", "nearest", "up", "down"),
    ]
    bands: Annotated[
        str | Mapping[int, int],
        Flag("list", "FROM:SEATS,...", "seats by population, as 0:7,100:11", check=checks.bands),
    ]


class Census(TypedDict, total=False):
    """The census"""

    census: Annotated[
        Any, _table("household_id, district, residents, [area, stratum]; or area totals")
    ]
    frame: Annotated[Any, _table("the households that the PES could draw (the census)")]
    areas: Annotated[
        Any, _table("area, district, [stratum, sampled, probability, measure, subsample]")
    ]
    rows: Annotated[str, _choice("UNIT", "a row of census and PES: {}", "households", "persons")]
    missing: Annotated[
        str | int | Sequence[str | int],
        Flag("list", "CODES", "residents that mean no count, such as 98,99", True, checks.items),
    ]
    codes: Annotated[
        Mapping[str, Any] | Sequence[str],
        Flag(
            "text",
            "GROUP.MEANING=A,B",
            "what statuses mean, as in match.matched=1,2; also mover, enumeration and outcome",
            True,
            status_codes,
        ),
    ]


class CoverageTables(TypedDict, total=False):
    """The coverage tables (estimates, which enter no risk)"""

    post_strata: Annotated[
        _Texts,
        Flag(
            "list", "COLUMN,...", "pool the dual-system estimate within these", True, checks.columns
        ),
    ]
    breaks: Annotated[
        Mapping[str, Sequence[int]] | _Texts,
        Flag(
            "text", "COLUMN=A,B,...", "where groups begin, as in age=5,20,35", True, checks.breaks
        ),
    ]
    by: Annotated[
        _Texts, Flag("list", "COLUMN,...", "add tables by these columns", True, checks.columns)
    ]


_Official = Annotated[
    bool, Flag("switch", "", "read a published PES from --districts: undercount, standard_error")
]


class Survey(TypedDict, total=False):
    """The survey"""

    pes: Annotated[
        Any,
        _table(
            "as --census, with [round, weight, matched, erroneous]; or a P sample: area, "
            "match_status, [mover_status]"
        ),
    ]
    e_sample: Annotated[Any, _table("census records of the drawn areas: area, enumeration_status")]
    sampled: Annotated[
        Any, _table("the drawn areas: area, [probability, weight, subsample, outcome]")
    ]


class Test(TypedDict, total=False):
    """The test (settle these before anyone sees the PES)"""

    gmax: Annotated[
        int, _whole("a bound on a household's residents, fixed in advance", 1, MAX_GMAX)
    ]
    over_gmax: Annotated[
        str, _choice("POLICY", "larger households: {} (refuse)", "refuse", "cap", "keep")
    ]
    nonresponse: Annotated[
        str,
        _choice("POLICY", "non-respondents count as: {} (zero)", "zero", "census", "worst", "mean"),
    ]
    risk_limit: _RiskLimit
    tolerance: _Tolerance
    design: Annotated[
        str, _choice("NAME", "the sample's design: {} (simple)", "simple", "stratified", "cluster")
    ]
    district_test: Annotated[
        str,
        _choice(
            "NAME", "a district against each rival, or all: {} (pairwise)", "pairwise", "joint"
        ),
    ]
    selection: Annotated[
        str,
        Flag(
            "text",
            "HOW",
            f"how a stratum was drawn: {', '.join(_SELECTIONS)} (srs)",
            check=_selection,
        ),
    ]
    assume_random_order: Annotated[
        bool, Flag("switch", "", "assume that errors do not line up with a systematic interval")
    ]
    yardstick: Annotated[
        str, _choice("NAME", "an area's true figure: {} (count)", "count", "dual-system")
    ]
    movers: Annotated[str, _choice("PROCEDURE", "how a P sample treats movers: {}", "a", "b", "c")]
    unresolved: Annotated[
        str,
        _choice(
            "HOW",
            "unresolved cases count by their area, or their own: {} (area)",
            "area",
            "probability",
        ),
    ]
    unreached: Annotated[
        str,
        _choice("POLICY", "read the outcomes; an unreached area counts as: {}", "worst", "census"),
    ]
    unlisted_areas: Annotated[
        str, _choice("POLICY", "areas outside the frame count as: {} (empty)", "empty", "census")
    ]
    cap_areas: Annotated[
        bool, Flag("switch", "", "audit with no area counting for more than double")
    ]
    area_cap: Annotated[
        float,
        Flag(
            "float",
            "C",
            "audit with no area further than this share from its census count, such as 0.25",
            check=checks.area_cap,
        ),
    ]
    cap_centre: Annotated[
        str,
        _choice(
            "NAME", "the cap lies around the count, or the typical area: {} (census)", *CENTRES
        ),
    ]
    subsampled: Annotated[bool, Flag("switch", "", "only part of each sampled area was visited")]
    max_area_error: Annotated[
        float, Flag("float", "SHARE", "no area is miscounted by more", check=checks.non_negative)
    ]
    expected_disagreement: Annotated[
        float, _share("the errors that the one-shot test is tuned for (0.1)")
    ]
    expected_area_error: Annotated[
        float, _share("the relative error of areas that it is tuned for (0.1, or C/5 if less)")
    ]
    delta: Annotated[
        float, _share("the sequential test's delta, relative (1e-10)", "X", zero=False)
    ]


class Errors(TypedDict, total=False):
    """The synthetic errors"""

    disagreement: Annotated[float, _share("households whose PES size is redrawn at random (0.05)")]
    nonresponse_rate: Annotated[float, _share("households that do not respond")]
    missed: Annotated[float, _share("frame households that the census missed")]
    undercount: Annotated[
        float | Mapping[str, float] | Sequence[str],
        Flag("list", "SHARE", "net undercount, negative if over; DISTRICT=SHARE for one", True),
    ]
    omitted: Annotated[float, _share("people whom the census misses, by area", one=False)]
    pes_omitted: Annotated[float, _share("people whom the PES misses", one=False)]
    erroneous: Annotated[float, _share("census records that are erroneous", one=False)]
    area_size: Annotated[int, _whole("households in a synthetic area (100)", 1)]
    seed: _Seed


class ApportionOptions(Seats, Files, total=False):
    """seats from totals, and how many people each district is from a change"""

    official_estimate: _Official


class ReportOptions(Census, Survey, Seats, Test, CoverageTables, Files, total=False):
    """audit the seats of a census against its post-enumeration survey (PES)"""

    seed: Annotated[str | int, _seed("orders the draws; make it at random (a hash of the ids)")]
    commitment: _Commitment
    out: Annotated[_Paths, _files("write .html, .xlsx, .json, or a folder of CSV files")]
    brief: Annotated[PathLike, Flag("path", "FILE.html", "write the finding on one A4 sheet")]
    language: Annotated[
        PathLike, Flag("path", "LANGUAGE", "of the brief: en, es, fr, pt or FILE.toml (en)")
    ]
    title: Annotated[str, _title("the title of the page, the brief and the workbook")]
    subtitle: Annotated[str, _title("a line below the title")]
    sensitivity: Annotated[
        bool, Flag("switch", "", "show the outcome at four caps, under both centres")
    ]
    map: Annotated[
        PathLike, Flag("path", "FILE", "the districts' boundaries in GeoJSON, for the page")
    ]
    map_key: Annotated[
        str,
        Flag("text", "PROPERTY", "the property that names them (found)", check=lambda _, v: str(v)),
    ]
    official_estimate: _Official
    min_cell: Annotated[int, _whole("leave out counts below N: of sizes, statuses and groups")]
    evidence: Annotated[
        PathLike,
        Flag("path", "DIR", "write what an outsider needs to check the risks; confidential"),
    ]
    draws: Annotated[PathLike, Flag("path", "FILE", "write the draws to .parquet; confidential")]


class CheckOptions(Census, Survey, Seats, Test, CoverageTables, Files, total=False):
    """list every problem of every table, and show what was read"""

    official_estimate: _Official
    problems: Annotated[
        PathLike, Flag("path", "FILE", "bad rows to .csv or .parquet; confidential")
    ]


class SynthesizeOptions(Seats, Errors, Test, Files, total=False):
    """make a synthetic census and PES from district totals"""

    share: Annotated[
        float | Mapping[str, float] | Sequence[str],
        Flag("list", "SHARE", "share surveyed (0.01); DISTRICT=SHARE when stratified", True),
    ]
    outside_frame: Annotated[float, _share("census households not in the frame", one=False)]
    subsample: Annotated[float, _share("the share visited of the larger areas", zero=False)]
    out: _Folder


class Truth(TypedDict, total=False):
    """In place of synthetic errors"""

    truth: Annotated[Any, _table("a second count of every unit, laid out like a PES")]


class SimulateOptions(Census, Seats, Errors, Truth, Test, CoverageTables, Files, total=False):
    """the risk to expect, against the share of households surveyed"""

    shares: Annotated[
        Sequence[float] | str, Flag("list", "A,B,...", "the shares to survey", check=checks.shares)
    ]
    runs: _Runs
    out: Annotated[_Paths, _files("write .png, .svg, .html or .json")]


_Sizes = Annotated[Any, _table("stratum, size: your own number of units for each stratum")]


class PlanOptions(Census, Seats, Errors, Truth, Test, CoverageTables, Files, total=False):
    """how large a PES must be, and where"""

    power: Annotated[float, _share("the chance of confirming (0.8)", zero=False, one=False)]
    size: Annotated[int, _whole("spread a budget of N households (with area totals: areas)")]
    size_areas: Annotated[int, _whole("spread a budget of N areas", 1)]
    sizes: _Sizes
    runs: _Runs
    out: Annotated[_Paths, _files("write plan.json for `sample`")]


class SampleOptions(Census, Survey, Seats, Test, CoverageTables, Files, total=False):
    """draw the field list, and commit to the audit"""

    size: Annotated[int, _whole("households (cluster: areas) in all rounds together", 1)]
    next_round: Annotated[
        bool, Flag("switch", "", "read the PES so far, and draw where seats are open")
    ]
    aim: Annotated[str, _choice("AIM", "what the next round is sized for: {}", "confirm", "refute")]
    focus: Annotated[
        _Texts, Flag("list", "DISTRICT,...", "keep the next round to these", True, checks.items)
    ]
    sizes: _Sizes
    plan: Annotated[PathLike, Flag("path", "FILE", "the plan.json that `plan` wrote")]
    seed: Annotated[str | int, _seed("secret, 20 characters or more (a new one)")]
    commitment: _Commitment
    out: _Folder


class SealOptions(CoverageTables, Files, total=False):
    """add the final census to a commitment that was made without it"""

    census: Annotated[Any, flags_of(Census)["census"]]
    districts: Annotated[Any, flags_of(Seats)["districts"]]
    rows: Annotated[str, flags_of(Census)["rows"]]


class VerifyOptions(Machine, total=False):
    """rerun a saved JSON report, or an evidence folder, and compare"""

    census: Annotated[Any, _table("where the census is now")]
    pes: Annotated[Any, _table("where the PES is now")]
    e_sample: Annotated[Any, _table("where the E sample is now")]
    sampled: Annotated[Any, _table("where the sample list is now")]
    frame: Annotated[Any, _table("where the frame is now")]
    areas: Annotated[Any, _table("where the areas table is now")]
    districts: Annotated[Any, _table("where the districts table is now")]
    commitment: Annotated[PathLike, Flag("path", "FILE", "where the commitment is now")]


class ExampleOptions(TypedDict, total=False):
    """write a synthetic example, ready to run"""

    out: Annotated[PathLike, Flag("path", "DIR", "the folder to write to (the example's name)")]


class Contest(TypedDict, total=False):
    """The contest"""

    batches: Annotated[
        Any, _table("batch, [invalid], a column for each party; or batch, party, votes")
    ]
    ignore: Annotated[
        _Texts,
        Flag("list", "COLUMN,...", "columns of numbers that are no parties", True, checks.items),
    ]
    parties: Annotated[Any, _table("party, [seats, partner]")]
    contest: Annotated[
        str, _choice("KIND", "the kind of contest: {} (list)", "list", "plurality", "supermajority")
    ]
    seats: Annotated[int, _whole("seats to fill; under plurality, the winners (1)", 1, MAX_SEATS)]
    method: Annotated[str | Sequence[float], Flag("list", "RULE", "a divisor rule (dhondt)")]
    threshold: Annotated[
        float | str,
        Flag(
            "list",
            "SHARE",
            "the share of valid votes needed, as 0.0325 or 2/3",
            check=checks.threshold,
        ),
    ]
    tolerance: _Tolerance
    only: Annotated[_Texts, _names("keep the assertions that name this")]
    skip: Annotated[_Texts, _names("drop the assertions that name this")]
    relax: Annotated[_Texts, _names("let these move-seat claims allow one seat")]


class BallotTest(TypedDict, total=False):
    """The test"""

    test: Annotated[str, _choice("NAME", "the test: {} (batchcomp)", *BALLOT_TESTS)]
    risk_limit: _RiskLimit
    delta: Annotated[float, _share("Batchcomp's delta (1e-10); 0 is its simple form", "X")]
    seed: _Seed


class HandCount(TypedDict, total=False):
    """The hand count"""

    missing_ballots: Annotated[
        str, _choice("POLICY", "lost ballots: {} (worst)", "worst", "invalid")
    ]
    commitment: Annotated[
        PathLike, Flag("path", "FILE", "binds tallies and settings: `draw` writes, `audit` checks")
    ]


class ResultsOptions(Contest, Files, total=False):
    """the outcome, and each assertion's margin in ballots"""


class ElectionSimulateOptions(Contest, BallotTest, Files, total=False):
    """how many ballots an audit would examine"""

    compare: Annotated[_Texts, Flag("text", "TEST", "tests to run too (the batch tests)", True)]
    runs: _Runs
    misread: Annotated[float, _share("the chance that a ballot was misread (0)")]


class DrawOptions(Contest, BallotTest, HandCount, Files, total=False):
    """the batches or ballots to fetch, in order"""

    size: Annotated[int, _whole("how many to list (the expected need)")]


class AuditOptions(Contest, BallotTest, HandCount, Files, total=False):
    """read the hand counts so far: confirmed, or what to fetch next"""

    recount: Annotated[Any, _table("the hand counts, laid out like --batches")]


class Terminal(TypedDict, total=False):
    """What only the command line has."""

    json: Annotated[bool, Flag("switch", "", "print one JSON object and nothing else")]
    district: Annotated[str, Flag("text", "NAME", "review this district in detail", True)]
    details: Annotated[
        bool, Flag("switch", "", "print the sample, the coverage and the assumptions too")
    ]
    all_assertions: Annotated[bool, Flag("switch", "", "list every assertion")]
    fail_above: Annotated[float, Flag("float", "RISK", "exit 1 unless the risk is at most this")]
    out: Annotated[_Paths, _files("a file to write")]


COMMANDS: dict[str, Any] = {
    "report": ReportOptions,
    "check": CheckOptions,
    "apportion": ApportionOptions,
    "synthesize": SynthesizeOptions,
    "plan": PlanOptions,
    "simulate": SimulateOptions,
    "sample": SampleOptions,
    "seal": SealOptions,
    "verify": VerifyOptions,
    "example": ExampleOptions,
    "election results": ResultsOptions,
    "election simulate": ElectionSimulateOptions,
    "election draw": DrawOptions,
    "election audit": AuditOptions,
}
# Other spellings of a flag.
SPELLINGS = {"cap_center": "cap_centre"}
# The commands that take one argument before their flags, with its name.
ARGUMENTS: dict[Any, tuple[str, Flag]] = {
    VerifyOptions: (
        "report",
        Flag("path", "REPORT.json", "a JSON report that was saved, or an evidence folder"),
    ),
    ExampleOptions: (
        "name",
        _choice("NAME", "{}; us takes 0.6 GB", "cyprus", "agency", "areas", "election", "us"),
    ),
}
GROUPS: tuple[Any, ...] = (
    Census,
    Survey,
    Seats,
    Contest,
    Test,
    CoverageTables,
    BallotTest,
    HandCount,
    Errors,
    Truth,
    Files,
)
