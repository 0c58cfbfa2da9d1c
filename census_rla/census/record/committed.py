"""An audit's tables, held to the commitment that was made before the fieldwork."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import polars as pl

from census_rla.base.codes import MEANINGS
from census_rla.base.findings import Finding, refusal
from census_rla.census.audit.loading import Loaded, ReportRequest, load
from census_rla.census.record.commitment import Commitment
from census_rla.census.record.drawing import drawing_of
from census_rla.census.record.field_list import FILES, earlier_list
from census_rla.census.record.meaning import as_read
from census_rla.census.sample.designs import design_for
from census_rla.formats.fingerprint import describe_file
from census_rla.tables.by_area.drawn import with_shares
from census_rla.tables.by_area.statuses import people_with_codes
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population


def load_committed(request: ReportRequest) -> Loaded:
    """Read the tables, and refuse anything that is not as committed."""
    path = request.commitment or ""
    seed = request.seed or ""
    design = design_for(request.settings)
    commitment, described = Commitment.open(path), describe_file(path)
    # Settings first: a changed one could cause some other, less telling refusal.
    commitment.require_settings(
        path, request.settings, request.inputs.reading, seed, request.stored_missing
    )

    drawing = drawing_of(design, commitment.first_round)
    request = replace(request, inputs=replace(request.inputs, census_strata=not commitment.early))

    def draw(linker: Linker, population: Population) -> pl.DataFrame:
        extracts = linker.extracts
        covered = "census" in commitment.inputs
        commitment.require_files(path, extracts.described)
        extracts.stop_on_problems()
        if extracts.tables["pes"].layout.totals:
            extracts.findings += commitment.require_missing_totals(
                path, request.inputs.reading.missing, request.stored_missing
            )
        _warn_of_loose_ends(extracts, commitment)
        _name_late_codes(extracts, commitment)
        drawn = drawing.draw(linker, population, seed, commitment.rounds)
        frame = drawing.frame(population) if "frame" in (commitment.read or ()) else None
        commitment.require_read(
            path, as_read(extracts, population, frame, drawn, seed, census=covered)
        )
        return drawn

    loaded = load(request, draw)
    if commitment.first_round is not None:
        loaded = _with_own_first_round(loaded)
    if commitment.of_areas:
        _require_segments(Path(path).parent, loaded)
    seals = [one["date"] for one in commitment.all_seals] if commitment.of_areas else None
    if seals is not None and len(seals) != 1:
        loaded.findings.append(Finding("sealed-often" if seals else "never-sealed", dates=seals))
    statuses = loaded.survey.statuses
    late = request.settings.movers and not commitment.settings.get("movers")
    if late and statuses is not None and "in_movers" in statuses.columns:
        count = int(statuses["in_movers"].sum()) + int(statuses["out_movers"].sum())
        loaded.findings.append(
            Finding("movers-not-committed", procedure=request.settings.movers, count=count)
        )
    if commitment.seals and "replaces" in commitment.seals[0]:
        loaded.findings.append(Finding("districts-replaced"))
    inputs = loaded.inputs | {"commitment": described}
    return replace(loaded, inputs=inputs, commitment=commitment.by_round(), seals=seals)


def _require_segments(folder: Path, loaded: Loaded) -> None:
    """Refuse an audit that lacks shares which the field has written on the commitment's list."""
    shares = with_shares(loaded.population.area_rows, loaded.survey.stated)
    known = shares.filter(pl.col("subsample").is_not_null())["area"]
    for file in sorted(folder.glob(f"{Path(FILES['list']).stem}*.csv")):
        rows = earlier_list(file)
        if rows is not None and "subsample" in rows.columns:
            split = rows.filter(pl.col("subsample").cast(pl.Float64, strict=False) < 1)["area"]
            unread = split.is_in(loaded.survey.sampled_areas.implode()) & ~split.is_in(
                known.implode()
            )
            if unread.any():
                raise refusal("segments-not-read", file=file, count=unread.sum())


def _with_own_first_round(loaded: Loaded) -> Loaded:
    """Hold the sample list to the round that was taken from it: it has that round's outcomes."""
    survey = loaded.survey
    first = cast(pl.DataFrame, survey.committed).filter(round=1)["area"]
    listed = (
        loaded.population.area_rows.filter(sampled=1) if survey.stated is None else survey.stated
    )
    if not first.is_in(listed["area"].implode()).all():
        raise refusal("list-not-as-committed")
    loaded.findings.append(Finding("first-round-adopted"))
    return replace(loaded, survey=replace(survey, adopted=True))


def _warn_of_loose_ends(extracts: Extracts, commitment: Commitment) -> None:
    if "census" not in commitment.inputs and not commitment.of_areas:
        extracts.findings.append(Finding("census-not-committed"))
    reading = extracts.inputs.reading
    sheets = any(file.sheet for name in commitment.inputs for file in extracts.tables[name].files)
    if not commitment.read and (sheets or reading.missing or reading.decimal or reading.encoding):
        extracts.findings.append(Finding("reading-not-committed"))


def _name_late_codes(extracts: Extracts, commitment: Commitment) -> None:
    for group in MEANINGS:
        late = commitment.late_codes(extracts.inputs.reading.codes, group)
        count = sum(people_with_codes(table, group, late) for table in extracts.tables.values())
        if count:
            said = {"group": group, "codes": sorted(late), "count": count}
            extracts.findings.append(Finding("codes-not-committed", **said))
