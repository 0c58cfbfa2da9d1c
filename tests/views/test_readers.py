"""What a reader of the report sees first, and cannot misread."""

import html
import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from helpers import FLAGS, run, tables

import census_rla
from census_rla.base.bidi import isolator
from census_rla.base.findings import Finding
from census_rla.views.blocks import Heading, Paragraph, advised, paragraphs, published
from census_rla.views.columns import REPORT_COLUMNS

HEBREW, ARABIC = "תל אביב 2", "القاهرة"


def words(page):
    """Return the text of a page, up to its settings."""
    body = Path(page).read_text(encoding="utf-8").partition("<main>")[2]
    return html.unescape(
        re.sub(r"\s+", " ", re.sub("<[^>]+>", " ", body.split('id="settings"')[0]))
    )


def sheet_text(book, name="Report"):
    rows = openpyxl.load_workbook(book)[name].values
    return " ".join(str(cell) for row in rows for cell in row if cell is not None)


def views(cli, *arguments):
    ran = cli("report", *arguments, "--out", "r.html", "--out", "r.xlsx")
    assert ran.code == 0, ran.err
    return ran.text, words("r.html"), sheet_text("r.xlsx")


def test_the_first_screen_has_the_whole_opening(cli):
    lines = cli("report", "--gmax", 15).out.splitlines()
    assert lines[1].startswith("UNDECIDED")
    assert lines.index("Seats by district") <= 24
    assert not re.search("risk", " ".join(lines[:24]))
    assert max(map(len, lines)) <= 80


def test_a_risk_that_cannot_be_calculated_does_not_read_as_zero(cli):
    for text in views(cli, "--design", "cluster", "--selection", "other"):
        assert "the risk cannot be calculated" in text
        assert not re.search(r"no risk|risk:? none|n/a|Range|Cushion|confirmed exactly", text)
    ran = cli("report", "--design", "cluster", "--fail-above", 0.5, "--district", "paphos")
    assert (ran.code, "Risk" in ran.out) == (1, False)
    assert "cannot be calculated" in ran.err


@pytest.mark.slow
def test_p_values_come_with_their_reason_and_margins_in_people(cli):
    overview = cli("report").text
    assert "Approximate p" not in overview
    # Famagusta's third cell is 51,500 / 3, and Larnaca's tenth is 154,200 / 10.
    assert f"Famagusta → Larnaca {51_500 - 3 * 154_200 // 10:,} 0.0762" in overview
    for flags in (["--all-assertions"], ["--district", "paphos"]):
        assert "Approximate p is the usual survey test" in cli("report", *flags).text


@pytest.mark.slow
def test_every_view_says_within_the_tolerance(cli):
    found = cli("report", "--tolerance", 1, "--json").json["districts"]
    assert 0 < sum(row["seats_low"] == row["seats_high"] for row in found) < 5
    terminal, page, sheet = views(cli, "--tolerance", 1)
    for text in (terminal, page, sheet):
        assert "Confirmed within one seat: all 5 districts" in text
        assert "Seats by district, to within one seat" in text
    assert page.count("✓ Confirmed within one seat") == 5
    assert "Confirmed exactly" not in terminal + page + sheet


@pytest.mark.slow
def test_areas_and_households_are_named(cli):
    flags = ["--design", "cluster", "--cap-areas"]
    assert "Areas District Population sampled" in cli("report", *flags, "--details").text
    review = cli("report", *flags, "--district", "paphos").text
    assert re.search(r"Areas: \d+ sampled; .* Households: [\d,]+ surveyed", review)


def test_fixed_seats_are_not_called_confirmed(cli, files):
    Path("d.csv").write_text("district,fixed_seats\nNorth,\nSouth,\nWest,2\n")
    for text in views(cli, *files, "--districts", "d.csv"):
        assert "the 5 apportioned seats" in text
        assert "Fixed seats are not audited: 2 for West." in text
        assert "Fixed, not audited" in text
        assert "all 2 districts" in text
    found = cli("report", *files, "--districts", "d.csv", "--json").json["districts"]
    assert [row["fixed"] for row in found] == [False, False, True]


def test_right_to_left_names_are_isolated_for_people_only(cli):
    census, pes = tables((HEBREW, ARABIC, "West"))
    census.write_parquet("c.parquet")
    pes.write_parquet("p.parquet")
    report = run(census, pes)
    shown = views(cli, "--census", "c.parquet", "--pes", "p.parquet", *FLAGS)
    for text in (*shown, report._repr_html_()):
        assert f"\u2068{HEBREW}\u2069 → \u2068{ARABIC}\u2069" in text
        assert not re.search("[\u0590-\u08ff]", re.sub("\u2068[^\u2069]*\u2069", "", text))
    assert f"{HEBREW} → {ARABIC}" in report.assertions["name"]
    assert "\\u2068" not in report.to_json()
    data = openpyxl.load_workbook("r.xlsx")["Assertions"]
    assert [cell.value for cell in data["A"][1:]] == report.assertions["name"].to_list()
    assert data.column_dimensions["A"].hidden


def test_isolates_in_a_name_cannot_unbalance_the_text():
    assert isolator(["\u2069אב 1"])("\u2069אב 1 and גד") == "\u2068אב 1\u2069 and \u2068גד\u2069"


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--design stratified --over-gmax cap",
        "--design cluster --selection systematic",
        "--design cluster --max-area-error 0.001",
    ],
)
@pytest.mark.one_in(5)
def test_published_files_have_their_titles_and_no_flag(cli, flags):
    titles = ["--title", "=R&D <b>--seats", "--subtitle", "Office"]
    terminal, *files = views(cli, *flags.split(), *titles)
    assert "--census" in terminal
    for text in files:
        assert re.match(r" ?=R&D <b>--seats (Synthetic data )?Office", text)
        assert text.count("--") == 1


def test_leaving_out_advice_keeps_the_finding():
    bound = Finding("area-bound-assumed", bound=0.4, gmax=3)
    broken = Finding("area-bound-broken", count=1, bound=0.4)
    nested = Finding("risk-not-calculable", obstacle=broken)
    blocks = paragraphs([bound, broken, nested], "verdict")
    assert all("--" in block.text for block in blocks)
    assert [block.text for block in published(blocks)] == [
        bound.text.replace(" (--max-area-error 0.4)", ""),
        broken.cause,
        nested.text.replace(broken.text, broken.cause),
    ]
    kept = [Heading("--title"), Paragraph("A district named --gmax.")]
    notes = [advised("It is void.", "Give --areas."), advised("", "Give --areas.")]
    assert published(kept + notes) == [*kept, Paragraph("It is void.", "note")]


def test_charts_that_show_nothing_are_left_out(census, pes, tmp_path):
    run(census, pes, out=tmp_path / "some.html")
    run(census, pes.clear(), out=tmp_path / "flat.html")
    some, flat = ((tmp_path / f"{name}.html").read_text("utf-8") for name in ("some", "flat"))
    for mark in ("<polyline", 'id="pairs"', 'id="estimates"'):
        assert mark in some
        assert mark not in flat
    assert "Seats by district" in flat


def test_the_workbook_is_for_reading_and_for_scripts(cli):
    report = census_rla.report(out="r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    released = ["Summary", "Districts", "Assertions", "Sizes", "Curves", "Settings", "Inputs"]
    assert book.sheetnames == [*released, "Report", "Notes", "Reading"]
    for name, table in report.to_tables().items():
        header, *rows = book[name.capitalize()].values
        assert (
            list(header)
            == table.columns
            == [c for c in REPORT_COLUMNS.get(name, table.columns) if "official" not in c]
        )
        assert rows == [pytest.approx(row) for row in table.rows()]
    row = next(row for row in book.active.iter_rows() if row[0].value == "Famagusta")
    assert [cell.value for cell in row[:4]] == ["Famagusta", 3, "2 to 3", 0.0762]
    assert (book.active.title, row[5].value) == ("Report", -0.0218)
    assert (row[1].number_format, row[5].number_format) == ("#,##0", "+#,##0.00%;-#,##0.00%")
    assert all(sheet.sheet_properties.pageSetUpPr.fitToPage for sheet in book)


def test_the_election_plots_legend_is_outside_its_data(tmp_path):
    from matplotlib.figure import Figure

    from census_rla.views.pictures.plots import _ballots_by_margin

    batches = pl.DataFrame({"batch": range(20), "A": [30, 41] * 10, "B": [20, 9] * 10})
    figure = Figure(layout="constrained")
    _ballots_by_margin(figure, census_rla.elections.simulate(batches=batches, seats=3, runs=2))
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert not any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes)
