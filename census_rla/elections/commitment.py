"""An election's commitment: the reported tallies and the settings, fixed before the count."""

import json
from pathlib import Path
from typing import Any

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import PathLike
from census_rla.base.version import ELECTION_COMMITMENT_FORMAT, __version__
from census_rla.core.sampling.draws import sha256
from census_rla.elections.election import Election
from census_rla.formats.outputs import committing
from census_rla.formats.stored import read_json

_KEYS = ("tallies_sha256", "settings", "seed_sha256")


def _terms(election: Election, settings: dict[str, Any]) -> dict[str, Any]:
    """Return what is committed to. The tallies count as they were read, whatever their file."""
    tallies, parties = election.tallies, election.tallies.parties
    order = sorted(range(len(parties)), key=parties.__getitem__)
    read = {
        "parties": [parties[p] for p in order],
        "partners": sorted([parties[a], parties[b]] for a, b in tallies.partners.items()),
        "seats": [election.outcome.seats[p] for p in order],
        "batches": tallies.reported.names,
        "counts": tallies.reported.counts[:, [*order, -1]].tolist(),
    }
    steering = election.settings | settings
    seed = steering.pop("seed")
    return dict(zip(_KEYS, (sha256(json.dumps(read)), steering, sha256(seed))))


def commit(
    path: PathLike, election: Election, settings: dict[str, Any], protected: tuple[str, ...]
) -> None:
    """Write the commitment, or hold the audit to the one that is there already."""
    file = Path(path)
    if file.exists():
        require_committed(file, election, settings)
        return
    document = {
        "format": ELECTION_COMMITMENT_FORMAT,
        "version": __version__,
        **_terms(election, settings),
    }
    with committing(file) as outputs:
        outputs.protect(other for other in protected if Path(other) != file.absolute())
        if file.exists():  # another run was quicker
            require_committed(file, election, settings)
        else:
            outputs.text(file, json.dumps(document, indent=2) + "\n")


def require_committed(path: PathLike, election: Election, settings: dict[str, Any]) -> None:
    """Refuse, naming every difference, an audit that is not the one committed to."""
    stored = read_json(path, "commitment", *_KEYS)
    now = _terms(election, settings)
    before = stored["settings"] if isinstance(stored["settings"], dict) else {}
    changes = [
        Finding("election-setting-changed", name=name, now=value, before=before.get(name))
        for name, value in now["settings"].items()
        if before.get(name) != value
    ]
    if stored["seed_sha256"] != now["seed_sha256"]:
        changes.append(Finding("election-seed-changed"))
    if stored["tallies_sha256"] != now["tallies_sha256"]:
        changes.append(Finding("election-tallies-changed"))
    if changes:
        raise refusal("election-not-as-committed", file=path, changes=changes)
