"""The estimates of a report as blocks: by district, by group, and the people behind them."""

from census_rla.base.wording import signed
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.blocks import Block, Heading, Paragraph, grid

ESTIMATE_NOTE = (
    "The net undercount is the share of the estimated population that the census lacks, so a "
    "negative one is an overcount. It is adjusted for non-response. Intervals rest on a normal "
    "approximation, and carry no guarantee."
)
STATUS_TITLES = {
    "p_sample": "P sample",
    "unresolved_matches": "Unresolved",
    "in_movers": "In-\nmovers",
    "out_movers": "Out-\nmovers",
    "out_of_scope": "Out of\nscope",
    "e_sample": "E sample",
    "unresolved_records": "E sample\nunresolved",
}


def estimates(report: Report) -> list[Block]:
    """Return every table of the coverage."""
    by_group = domains(report) or populations(report)
    return [*by_group, *official(report), *components(report), *statuses(report)]


def census_title(report: Report) -> str:
    """Head the people that an estimate is compared with. Areas outside the frame are left out."""
    return "Census in\nthe frame" if report._context.design.unit == "area" else "Population"


def populations(report: Report) -> list[Block]:
    """Return the estimated populations, and the seats that they would give."""
    found = [*report.districts["coverage"], report.coverage]
    people = list(map(cells.balance, found))
    columns = {
        "District": [*report.districts["district"], "All"],
        census_title(report): [cells.whole(one["census"]) for one in people],
        "Estimated\npopulation": [cells.whole(one["population"]) for one in found],
        "Undercount": [signed(one["undercount"]) for one in found],
        "95% interval": list(map(cells.interval, found)),
        "Seats on this\nundercount": [cells.whole(one.get("seats")) for one in found],
    }
    title = Heading("Coverage (approximate, no guarantee)")
    return [title, grid(columns, "95% interval"), Paragraph(ESTIMATE_NOTE, "note")]


def components(report: Report) -> list[Block]:
    """Return the parts of a dual-system undercount."""
    found = [*report.districts["coverage"], report.coverage]
    people = list(map(cells.balance, found))
    shares = {"Match\nrate": "match_rate", "Unresolved": "unresolved"}
    columns = {
        "District": [*report.districts["district"], "All"],
        **{key.capitalize(): [cells.whole(one[key]) for one in people] for key in cells.PARTS},
        **{title: [cells.share(one[key]) for one in found] for title, key in shares.items()},
    }
    note = (
        "Correct, erroneous and imputed enumerations add up to the census in the frame. Correct "
        "ones and omissions add up to the estimated population."
    )
    blocks: list[Block] = [Heading("Components of coverage (approximate)"), grid(columns)]
    return [] if report.coverage["omissions"] is None else [*blocks, Paragraph(note, "note")]


def statuses(report: Report) -> list[Block]:
    """Return the people of a P sample and an E sample, if either was given."""
    counts = report.districts["statuses"].struct.unnest()
    columns = {
        STATUS_TITLES[name]: [
            *map(cells.whole, values),
            "" if values.has_nulls() else cells.whole(int(values.sum())),
        ]
        for name, values in counts.to_dict().items()
        if values.count()
    }
    names = {"District": [*report.districts["district"], "All"]}
    hidden = any(not all(column) for column in columns.values())
    note = [Paragraph("A blank is a small count, or is hidden to protect one.", "note")] * hidden
    return [Heading("People in the samples"), grid(names | columns), *note] if columns else []


def domains(report: Report) -> list[Block]:
    """Return the post-stratified estimate of each group, with the standard errors."""
    rows = report.domains.to_dicts()
    named = {"all": "All", "district": "{value}"}
    columns = {
        "Group": [named.get(row["by"], "{by}: {value}").format(**row) for row in rows],
        census_title(report): [cells.whole(row["census"]) for row in rows],
        "Estimated\npopulation": [cells.whole(row["population"]) for row in rows],
        "Undercount": [signed(row["undercount"]) for row in rows],
        "SE": [cells.points(row["standard_error"]) for row in rows],
    }
    for gap, part in enumerate(("omissions", "erroneous"), 1):
        columns[part.capitalize()] = [cells.whole(cells.balance(row)[part]) for row in rows]
        columns[" " * gap + "SE"] = [cells.whole(row[f"{part}_standard_error"]) for row in rows]
    if any(row["imputed"] for row in rows):
        columns["Imputed"] = [cells.whole(row["imputed"]) for row in rows]
    note = (
        f"The post-strata are {' × '.join(report.settings['post_strata'])}. SE is the "
        "jackknife's standard error of the figure before it."
    )
    if (least := report.settings["min_cell"]) > 1:
        note += f" Groups of under {least} people are left out, with enough others to hide them."
    title = Heading("Coverage by group (approximate, no guarantee)")
    return [title, grid(columns), Paragraph(note, "note")] if rows else []


def official(report: Report) -> list[Block]:
    """Return a published PES beside this report's own estimate."""
    if "official" not in report.districts.columns:
        return []
    columns = {"District": report.districts["district"].to_list()}
    for title, column, gap in (("Official", "official", ""), ("This report's", "coverage", " ")):
        rows = report.districts[column]
        columns[f"{title}\nundercount"] = [signed(row["undercount"]) for row in rows]
        columns[f"{gap}SE"] = [cells.points(row["standard_error"]) for row in rows]
        columns[f"Seats\non it{gap}"] = [cells.whole(row["seats"]) for row in rows]
    note = Paragraph("SE is the standard error. Neither estimate has a guarantee.", "note")
    return [Heading("The official estimate"), grid(columns), note]


def beside_the_areas(report: Report) -> list[Block]:
    """Return the undercount by post-strata beside the one by areas, for the annex."""
    if report.domains.is_empty():
        return []
    by_areas = report._context.by_areas
    estimates = {
        "Post-stratified": [*report.districts["coverage"], report.coverage],
        "By areas": [*by_areas.districts.to_dicts(), by_areas.overall],
    }
    columns = {"District": [*report.districts["district"], "All"]}
    for gap, (title, rows) in enumerate(estimates.items()):
        columns[title] = [signed(row["undercount"]) for row in rows]
        columns[" " * gap + "SE"] = [cells.points(row["standard_error"]) for row in rows]
    text = (
        "The report's undercount is a dual-system estimate that pools the areas within "
        "post-strata, with a stratified jackknife. The audit cannot use it, since pooled rates tie "
        "one area's figure to the others'. Its own figures give the undercount by areas."
    )
    return [Paragraph(text), grid(columns)]
