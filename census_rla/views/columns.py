"""The names of things in a published file: its title, its sheets and a report's columns."""

from census_rla.census.audit.report import Report
from census_rla.results import Result

SHEETS = {
    "summary": "The result in words",
    "districts": "Figures by district",
    "assertions": "Every assertion",
    "sizes": "Sampled households by census size and PES size",
    "curves": "Risk against the households drawn",
    "sensitivity": "The outcome under other area caps",
    "sides": "The assertions of the joint test",
    "domains": "Coverage by group",
    "settings": "Settings and totals",
    "inputs": "The tables that were read",
    "reading": "What became of each table's rows, sheets and columns",
}
_COVERAGE = {
    "population": "Estimated population",
    "undercount": "Net undercount; negative for an overcount",
    "standard_error": "Standard error of the net undercount",
    "low": "Lower end of its 95% interval",
    "high": "Upper end of its 95% interval",
    "erroneous": "Estimated erroneous census records",
    "omissions": "Estimated people whom the census omits",
    "correct": "Estimated correct enumerations",
    "imputed": "Imputed people of the frame, whom the E sample leaves out",
    "match_rate": "Estimated share of the PES's people who match the census",
    "unresolved": "Estimated share of P-sample and E-sample cases that are unresolved",
    "seats": "Seats that the estimated populations would give",
    "note": "Why there is no interval",
}
_ESTIMATE = {
    "difference": "Census minus PES in people, as the test counts them; approximate",
    "standard_error": "Standard error of that difference",
    "low": "Lower end of its 95% interval",
    "high": "Upper end of its 95% interval",
    "seats": "Seats that the PES would give, as the test counts it; approximate",
    "note": "Why there is no interval",
}
REPORT_COLUMNS = {
    "districts": {
        "district": "The district's name",
        "population": "Residents of households in the census",
        "constant": "What is added to the population before seats are given",
        "seats": "Seats that the census gives",
        "to_gain": "Fewest further people who would gain it a seat",
        "gain_from": "The district that would lose that seat",
        "to_lose": "Fewest people without whom it would lose a seat",
        "lose_to": "The district that would gain that seat",
        "risk": "Highest risk of its assertions; empty if it cannot be calculated",
        "seats_low": "Fewest seats that a full PES could give it",
        "seats_high": "Most seats that a full PES could give it; empty if nothing limits them",
        "weakest": "The assertion with that risk",
        "households": "Households in the census",
        "surveyed": "Households in the PES",
        "nonresponse": "Households in the PES that gave no count",
        "disagreements": "Sampled households that differ from the census; in an area survey, areas",
        "areas": "Areas in the PES",
        "households_needed": "Households that a PES without errors would need in all",
        **{f"approximate_{name}": text for name, text in _ESTIMATE.items()},
        "status": "The result, as a code",
        "diagnosis": "The result, in words",
        "areas_needed": "Areas that a PES without errors would need in all",
        "cushion": "Further people who could be miscounted, with it still confirmed",
        **{f"coverage_{name}": text for name, text in _COVERAGE.items()},
        "fixed": "Whether its seats are fixed, and so not audited",
        "refutation_risk": "Risk of saying that it or a rival has other seats",
        "statuses_p_sample": "P-sample people whose matches the procedure uses",
        "statuses_unresolved_matches": "Those of them whose match is unresolved",
        "statuses_in_movers": "In-movers",
        "statuses_out_movers": "Out-movers",
        "statuses_out_of_scope": "P-sample people who are out of scope",
        "statuses_e_sample": "E-sample records",
        "statuses_unresolved_records": "Those of them that are unresolved",
        "group": "confirmed, at_stake (the PES points to other seats), unproven or fixed",
        "sample_to_settle": "Households, or areas in an area survey, that a PES would need in all "
        "to confirm it, with errors like those seen",
        "official_undercount": "Net undercount that the published PES gives",
        "official_standard_error": "Its standard error",
        "official_seats": "Seats that the published PES would give",
    },
    "assertions": {
        "name": "The claim: mostly, that the donor's seat stays ahead of the recipient's",
        "donor": "The district that holds the seat",
        "recipient": "The district that could take it",
        "donor_seat": "The number of the donor's seat",
        "recipient_seat": "The number of the recipient's seat",
        "margin": "The lead in the seat rule's quotients; see people",
        "risk": "The guaranteed risk; empty if it cannot be calculated",
        "approximate_margin": "That lead by the survey estimate",
        "approximate_p": "The usual survey test. It takes unseen errors to be like those seen, so "
        "it is often far below the risk, and carries no guarantee",
        "cushion": "Further people who could be miscounted, with it still confirmed",
        "people": "The margin in people: the fewest whose miscount could overturn it",
        "bet": "The one-shot test's bet on it in round 1",
    },
    "sides": {
        "name": "The claim",
        "district": "The district that it is about",
        "keeps": "Whether it says that the seat is kept; otherwise, that it is not gained",
        "seat": "The number of that seat",
        "risk": "The guaranteed risk",
        "cushion": "Further people who could be miscounted, with it still confirmed",
        "people": "The fewest people whose miscount could be enough to overturn it",
        "crossings": "How many cells of its rivals would have to cross its own",
        "rivals": "The districts whose cells are closest",
    },
    "domains": {
        "by": "The column that makes the groups, or all",
        "value": "The group",
        "census": "Its people in the census, within the frame",
        **{
            name: _COVERAGE[name]
            for name in (
                "population",
                "undercount",
                "standard_error",
                "low",
                "high",
                "omissions",
                "erroneous",
                "imputed",
            )
        },
        **{
            f"{name}_standard_error": f"Standard error of the {name}"
            for name in ("population", "omissions")
        },
        "erroneous_standard_error": "Standard error of the erroneous records",
    },
    "sizes": {
        "district": "The district's name",
        "census": "Residents in the census",
        "pes": "Residents in the PES; empty for no response",
        "households": "Sampled households",
    },
    "sensitivity": {
        "cap": "The share of its census count by which an area's figure may differ",
        "outcome": "Confirmed, refuted or undecided; a description, except for the chosen cap",
        "exact": "Districts confirmed exactly",
        "within_one": "Districts confirmed to within one seat",
        "cut": "Sampled areas that the cap cut",
        "chosen": "Whether it is the audit's own cap, which alone has the guarantee",
        "centre": "Whether the cap lies around the census count, or around the median area",
    },
}

TITLES = {
    "Report": "Audit of the census' seats",
    "Check": "Check of the tables",
    "Synthesis": "Synthetic census and survey",
    "Example": "Synthetic example",
    "Simulation": "Simulated census audits",
    "Plan": "Plan for the survey",
    "Sample": "The sample",
    "Verification": "Verification of a report",
    "ElectionOutcome": "Election results",
    "ElectionSimulation": "Simulated election audits",
    "ElectionDraw": "Ballots to fetch",
    "ElectionAudit": "Election audit",
}


def titles_of(result: Result) -> tuple[str, str]:
    """Return a result's title and subtitle."""
    title, subtitle = result._context.titles if isinstance(result, Report) else (None, None)
    kind = type(result).__name__
    return title or TITLES.get(kind, kind), subtitle or ""
