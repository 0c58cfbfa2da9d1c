"""The audit in words: what is confirmed, what is assumed, and what to look into."""

import polars as pl

from census_rla.base.errors import listing, plural
from census_rla.base.findings import sentences
from census_rla.base.settings import SHORTEST_SEED
from census_rla.base.wording import extent, percent, risk_text, seats_text
from census_rla.census.audit.next_round import NextRound
from census_rla.census.designs.design import Design
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.wording import EFFECT, fixed_seats
from census_rla.census.model import Census

# A range of more seats than this is only called wide.
_WIDE = 5
# The shares outside the frame, and not responding, that are worth a warning.
_MANY_OUTSIDE, _MANY_SILENT = 0.05, 0.02
_NO_ROUNDS = "Under this design, a round can be added only to a sample drawn with `sample`."
_ROUND_COLUMN = (
    "Number the rounds in a `round` column of the PES: rows added without one void the guarantee."
)


def goal(census: Census) -> str:
    """Name the statement that the overall risk is about."""
    settings, fixed = census.settings, sum(census.districts.fixed_seats.values())
    claim = f"that all {settings.seats:,} seats stand"
    if fixed:
        claim = f"that the {settings.seats - fixed:,} apportioned seats stand"
    if settings.tolerance:
        claim = f"that every district is within {seats_text(settings.tolerance)}"
    if settings.over_gmax == "cap":
        claim += f" when households are cut to {settings.gmax} residents"
    return claim


def headline(
    design: Design, observed: Observed, risk: float | None, cushion: int | None
) -> list[str]:
    """Return what a reader must see first: the verdict, what it is about, and the cushion."""
    census, limit = observed.sample.census, design.settings.risk_limit
    stated = design.assumed_bounds() + fixed_seats(census)
    if risk is None:
        verdict = "NO GUARANTEE: the risk cannot be calculated, so nothing is confirmed."
        outside = sentences(design.outside_frame(observed.sample.population), "verdict")
        return [verdict, observed.obstacle or "", *outside, *stated]
    lines = [
        f"{'CONFIRMED' if risk <= limit else 'NOT CONFIRMED'} {goal(census)}: the risk is "
        f"{risk_text(risk)}, {'within' if risk <= limit else 'above'} the limit of {limit:g}.",
        design.about(observed),
    ]
    if cushion:
        lines.append(
            "Cushion: it stays confirmed even if up to "
            f"{plural(cushion, 'more person was', 'more people were')} miscounted in ways that "
            "this PES cannot see."
        )
    if observed.obstacle:
        lines.append(observed.obstacle)
    lines += sentences(observed.sample.findings, "verdict")
    return lines + design.caveats(observed) + stated


def meaning(
    design: Design, observed: Observed, risk: float | None, districts: pl.DataFrame
) -> list[str]:
    """Say what the verdict does and does not show."""
    settings = design.settings
    if risk is None:
        estimated = districts["coverage"].struct.field("seats")
        moved = districts["district"].filter(estimated != districts["seats"])
        outcome = f"other seats to {listing(moved)}" if len(moved) else "the same seats"
        if not estimated.count():
            return []
        return [f"The survey estimate, which is approximate, gives {outcome}."]
    wrong = (
        f"move some district by more than {seats_text(settings.tolerance)}"
        if settings.tolerance
        else "change any seat"
    )
    lines = []
    if len(elsewhere := districts.filter(status="points_elsewhere")):
        lines.append(
            f"The PES points to other seats for {listing(elsewhere['district'])}. That rests on "
            "the survey estimate, which is approximate: a high risk alone never shows a census "
            "wrong."
        )
    elif risk <= settings.risk_limit:
        lines.append(
            f"If a full PES would {wrong}, the chance of getting this confirmation "
            f"was at most {percent(settings.risk_limit)}."
        )
    elif not observed.obstacle:
        lines.append(
            f"This does not show that the census is wrong: the sample cannot rule out that a full "
            f"PES would {wrong}."
        )
    lines.append(
        f"{_each_district(districts.filter(~pl.col('fixed')), settings.tolerance)}. That holds for "
        f"each district on its own, at risk {settings.risk_limit:g}; only the overall risk covers "
        "all of them together."
    )
    return lines + design.blind_spots(observed.sample)


def _each_district(districts: pl.DataFrame, tolerance: int) -> str:
    moves = districts.select(
        pl.max_horizontal(
            pl.col("seats") - pl.col("seats_low"), pl.col("seats_high") - pl.col("seats")
        )
    ).to_series()
    exact, widest = int((moves == 0).sum()), max(moves, default=0)
    count = len(districts.filter(status="confirmed")) if tolerance else exact
    text = (
        f"{count} of {plural(len(moves), 'district')} {'is' if count == 1 else 'are'} confirmed "
        f"{extent(tolerance)}"
    )
    if tolerance and exact:
        text += f", {exact} of them exactly"
    if widest > _WIDE + tolerance:
        return f"{text}; some ranges are wide"
    return f"{text}; every district is within {seats_text(widest)}" if widest > tolerance else text


def further(
    design: Design, observed: Observed, more: NextRound | None, hopeless: list[str]
) -> list[str]:
    """Say what a next round would take, and which assertions none will settle."""
    sample, lines = observed.sample, []
    if more is None:
        return [] if observed.obstacle else [_NO_ROUNDS]
    committed, units = sample.survey.committed is not None, sum(more.sizes.values())
    how = "Draw it with `sample --next-round`." if committed else _ROUND_COLUMN
    settles = "the other open assertions" if hopeless else "the open assertions"
    if design.sequential and more.households is not None and not hopeless:
        lines.append(
            f"A next round of about {more.households:,} more households would reach the limit if "
            f"it disagrees as the sample so far does; {units:,} would allow for chance. {how}"
        )
    elif units:
        where = listing(f"{n:,} in {name}" for name, n in more.sizes.items())
        lines.append(
            f"A next round of about {plural(units, f'more {design.unit}')} would probably settle "
            f"{settles}{f': {where}' if design.stratified else ''}. {how}"
        )
    if hopeless:
        lines.insert(
            0,
            f"No affordable round is likely to settle {plural(len(hopeless), 'assertion')}: "
            f"{listing(hopeless, 3)}.",
        )
    return lines


def assumptions(design: Design, observed: Observed, *, chosen_seed: bool) -> list[str]:
    """List what the guarantee rests on."""
    lines = design.assumptions(observed.sample)
    if not observed.sample.ledger.listed:
        lines.append(
            "The PES lists every unit that was drawn, vacant and non-responding ones included. Any "
            "added after a first look at the counts are marked in its round column."
        )
    if chosen_seed:
        lines.append("The seed was made at random, once census and frame were final.")
    sample = observed.sample
    return [*lines, *sentences(sample.findings, "assumption")]


def warnings(design: Design, sample: Sampled, chosen_seed: str | None) -> list[str]:
    """Point out an empty PES, a thin frame, many non-respondents, and a short seed."""
    census, lines, surveyed = sample.census, [], len(sample.households)
    if sample.ledger.rows.is_empty():
        lines.append("The PES is empty, so every assertion that could be false has risk 1.")
    outside, whole, kind = census.outside.sum(), census.residents.sum(), "residents"
    if census.has_households:
        outside, whole, kind = (
            census.total - census.frame,
            census.cells.count[census.cells.in_census].sum(),
            "households",
        )
    if outside > _MANY_OUTSIDE * whole:
        lines.append(
            f"{percent(outside / whole)} of census {kind} are outside the frame, and count as "
            "empty. Check that the frame lists every unit that could have been drawn, not only "
            "those that were."
        )
    silent = sample.households["pes"].null_count()
    if design.policy in ("zero", "census") and silent > _MANY_SILENT * surveyed:
        lines.append(
            f"{plural(silent, 'sampled household')} ({percent(silent / surveyed)}) did not "
            f"respond. They are {EFFECT[design.policy]} in the risk (--nonresponse "
            f"{design.policy}). The undercount is adjusted for them."
        )
    if chosen_seed and census.outside.any() and len(chosen_seed) < SHORTEST_SEED:
        lines.append(
            "The seed is short, and it decides which households outside the frame are drawn. The "
            "guarantee needs a seed made at random, with dice for instance. Leave --seed out to "
            "have one that nobody chose."
        )
    return lines
