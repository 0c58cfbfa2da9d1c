"""The methods annex: how the audit was made, in words that an agency can publish as they are."""

from census_rla.base.checks import METHODS
from census_rla.base.phrases import listing, plural
from census_rla.base.wording import extent, figure, percent
from census_rla.census.audit.report import Report
from census_rla.views.blocks import Block, Paragraph, paragraphs
from census_rla.views.coverage import beside_the_areas
from census_rla.views.report import seed_text, survey_text

_RULES = {
    "dhondt": "D'Hondt's rule",
    "sainte-lague": "the Sainte-Laguë rule",
    "modified-sainte-lague": "the modified Sainte-Laguë rule",
    "huntington-hill": "the Huntington-Hill rule",
    "adams": "Adams' rule",
    "dean": "Dean's rule",
    "danish": "the Danish rule",
    "hamilton": "Hamilton's rule of largest remainders",
    "quota": "dividing each population by a quota",
    "bands": "bands of population",
}
_MOVERS = {"a": "out-movers", "b": "in-movers", "c": "in-movers, at the out-movers' match rate"}
_PAPER = (
    "Karov, B. and Naor, M. (2023). New algorithms and applications for risk-limiting audits. "
    "Foundations of Responsible Computing."
)
_ASSERTIONS = (
    "Stark, P. B. (2020). Sets of half-average nulls generate risk-limiting audits: SHANGRLA. "
    "Financial Cryptography and Data Security."
)
_LEVELS = (
    "The undercount of the typical area is not known beforehand. So the test is made at every "
    "level of undercount that the sample does not rule out, and the highest risk counts. A "
    "twentieth of the risk limit is set aside for the chance of ruling the true level out."
)
_VILLE = "Ville, J. (1939). Étude critique de la notion de collectif. Gauthier-Villars."


def annex(report: Report) -> dict[str, list[Block]]:
    """Return its sections by their titles."""
    design = report._context.design
    texts = {
        "The question": [_question(report)],
        "The design": [
            f"The PES is {design.described}. The frame is the list that it was drawn from.",
            survey_text(report),
        ],
        "The yardstick": [_yardstick(report)],
        "The test": _test(report),
    }
    sections: dict[str, list[Block]] = {
        title: list(map(Paragraph, lines)) for title, lines in texts.items()
    }
    if compared := beside_the_areas(report):
        sections["The undercount"] = compared
    return sections | {
        "Assumptions": paragraphs(report.findings, "assumption", tone="item"),
        "Whether the settings were committed": [
            Paragraph(_commitment(report)),
            Paragraph(seed_text(report)),
        ],
        "How to verify": [
            Paragraph(
                "The audit can be saved as a JSON report. Anyone who has that file and may see the "
                f"tables can run it again with census_rla {report.version} or later:"
            ),
            Paragraph("python -m census_rla verify report.json", "code"),
            Paragraph(
                "That compares each table with its SHA-256 fingerprint, repeats the audit, and "
                "works out the deciding risks once more by the plain formulas."
            ),
            Paragraph(
                "Without the tables, a reviewer can check the risks from the audit's evidence "
                "folder, which has their summaries and no id. Its fingerprint must be:"
            ),
            Paragraph(report.evidence_sha256, "code"),
        ],
        "References": [Paragraph(line, "item") for line in _references(report)],
    }


def _question(report: Report) -> str:
    settings = report.settings
    method = settings["method"]
    rule = _RULES.get(
        method, f"the rule {method}" if method in METHODS else f"the divisors {method}"
    )
    seats = plural(int(report.districts["seats"].sum()), "seat")
    text = f"The census gives {seats} to {plural(len(report.districts), 'district')} by {rule}."
    terms = {
        "base_seats": "Each district first gets {} in base seats.",
        "min_seats": "The rule gives a district at least {}.",
        "max_seats": "The rule gives a district at most {}.",
        "quota": "The quota is {} people.",
        "quota_seats": "The quota is the people of a pool of districts, divided by {}.",
    }
    text += "".join(f" {t.format(figure(settings[k]))}" for k, t in terms.items() if settings[k])
    if report.districts["constant"].abs().sum():
        text += " A constant, which the PES does not cover, is added to the populations."
    return (
        f"{text} The audit asks whether a full PES would give every district its seats "
        f"{extent(settings['tolerance'])}. A post-enumeration survey (PES) is a second count of a "
        "random sample, and a full PES is the same fieldwork done everywhere."
    )


def _yardstick(report: Report) -> str:
    settings = report.settings
    text = "The yardstick is what stands for the truth. Here it is the PES's own count."
    if settings["yardstick"] == "dual-system":
        text = (
            "The yardstick is what stands for the truth. Here it is each area's dual-system "
            "estimate, (C + 1)(P + 1)/(K + 1) − 1. C is the correct census records, P the people "
            "whom the PES found, and K those of them who match the census."
        )
    if settings["movers"]:
        text += (
            f" Movers follow procedure {settings['movers'].upper()}, which counts the "
            f"{_MOVERS[settings['movers']]}."
        )
    return f"{text} The audit does not say which of the two counts is nearer to the truth."


def _test(report: Report) -> list[str]:
    estimate = (
        f"The undercount{' by areas' * bool(len(report.domains))} is a weighted "
        "(Horvitz-Thompson) estimate, adjusted for non-response. Its "
        "95% interval rests on an approximation, and has no guarantee."
    )
    if report.risk is None:
        return ["No test with a guarantee could be made on this survey.", estimate]
    limit = report.settings["risk_limit"]
    test = report._context.design.test
    return [
        "The seats follow from a list of assertions about the populations, such as that no seat "
        f"moves from one district to another. For each assertion, the {test.name} {test.method}. "
        "It also allows for large errors that the sample did not meet. The evidence starts at 1, "
        "and is not expected to grow if the assertion is false. So the chance that it ever "
        "reaches 20 is then at most 1 in 20. An assertion's risk is 1 divided by the highest "
        "value that its evidence has reached, and the audit's risk is the largest of these.",
        *[_LEVELS] * bool(report.level),
        f"The seats are confirmed if the risk is at most {limit:g}. So wrong seats are confirmed "
        f"in at most {percent(limit)} of samples. They are refuted if the same kind of test shows "
        f"an assertion to be false. So right seats are refuted in at most {percent(limit)} of "
        "samples. Otherwise the outcome is undecided.",
        estimate,
    ]


def _commitment(report: Report) -> str:
    if report.commitment is None:
        return (
            "No commitment was given to this audit. So it cannot show that the settings were fixed "
            "before anyone saw the PES, and assumes that they were."
        )

    def on(day: str | None) -> str:
        return f"on {day}" if day else "on a date that it does not record"

    rounds = [
        f"round {number} ({plural(one['units'], report._context.design.unit)}) {on(one['date'])}"
        for number, one in enumerate(report.commitment, 1)
    ]
    text = (
        "The settings, the tables and the sample were fixed in a commitment, and this audit agrees "
        f"with it. By its own record, it fixed {listing(rounds, len(rounds))}."
    )
    if report.seals:
        text += f" It sealed the census {listing(map(on, report.seals), len(report.seals))}."
    elif report.seals is not None:
        text += " It does not cover the census, which was never sealed."
    if "first-round-adopted" in report._context.codes:
        return (
            f"{text} Round 1 had been drawn and surveyed before any of that. Only the "
            "commitment's publication can prove that it came before the later rounds."
        )
    return f"{text} Only its publication can prove that it came before the fieldwork."


def _references(report: Report) -> list[str]:
    proofs = ["The estimate"]
    works = [_PAPER]
    if report.risk is not None:
        test = report._context.design.test
        proofs = ["Assertions", *test.proofs]
        proofs += ["Capped areas"] * bool(report.capped)
        proofs += ["The median centre"] * bool(report.level)
        proofs += ["Refutation", "Seat ranges", "The cushion", "The estimate"]
        works += [_ASSERTIONS, test.source, _VILLE]
    sections = listing(f'"{title}"' for title in proofs)
    return [f'The manual of census_rla, "The tests and their proofs": {sections}.', *works]
