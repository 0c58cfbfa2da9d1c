"""Where a stored report's inputs are now, and whether they are the same."""

from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from census_rla.base import checks
from census_rla.base.checks import as_list
from census_rla.base.findings import Finding, refusal
from census_rla.base.long_paths import usual
from census_rla.base.settings import Source
from census_rla.formats.failures import explained
from census_rla.formats.fingerprint import fingerprint
from census_rla.formats.locate import found_at, locate, paths_of


def _relocate(recorded: list[str], folder: Path) -> dict[str, str] | None:
    """Return where the recorded paths are now, if one move accounts for them all.

    Files beside the report come first, so a copied folder is checked and not its original.
    """
    parts = [PurePosixPath(path).parts for path in recorded]
    tails = [
        [path[dropped:] for path in parts] for dropped in range(min(map(len, parts), default=0))
    ]
    inside = [
        tail
        for tail in tails
        if not any(PurePosixPath(*p).is_absolute() or ".." in p for p in tail)
    ]
    moves = [(folder, tail) for tail in inside] + [(Path(), parts), (folder, parts)]
    moves += [(parent, tail) for parent in list(folder.absolute().parents)[:2] for tail in inside]
    for start, tail in moves:
        paths = checks.paths([str(Path(usual(start)).joinpath(*path)) for path in tail])
        if all(map(found_at, paths)):
            return dict(zip(recorded, paths))
    return None


def find_sources(
    inputs: dict[str, Any], folder: Path, moved: Mapping[str, Source]
) -> dict[str, Any]:
    """Return each input's source: as given now, or else where its recorded path leads."""
    recorded = {
        name: list(map(str, as_list(entry.get("path"))))
        for name, entry in inputs.items()
        if name not in moved
    }
    together = _relocate([path for paths in recorded.values() for path in paths], folder)
    sources = {name: moved.get(name) for name in inputs}
    for name, paths in recorded.items():
        if not paths:
            raise refusal("input-was-in-memory", table=name)
        found = together or _relocate(paths, folder)
        if found is None:
            raise refusal("input-not-found", table=name, files=paths)
        sources[name] = found[paths[0]] if len(paths) == 1 else [found[path] for path in paths]
    return sources


def changed_files(sources: dict[str, Any], inputs: dict[str, Any]) -> Iterator[Finding]:
    """Name the files whose fingerprints differ. A frame's is compared with the other figures."""
    for name, source in sources.items():
        paths = paths_of(source)
        if paths:
            with explained(paths[0]):
                digest = fingerprint([file for path in paths for file in locate(path, [])])
            if digest != inputs[name].get("sha256"):
                yield Finding("input-differs", table=name, files=paths)
