"""MkDocs hooks: add the pages that stand outside docs/, and keep the links between them."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = [
    *(path.relative_to(ROOT).as_posix() for path in ROOT.glob("examples/*/README.md")),
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "schemas/report.schema.json",
    "languages/en.toml",
]


def place(path: str) -> str:
    """Return where a file of the repository stands on the site."""
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in OUTSIDE:
        files.append(File.generated(config, place(path), abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    own = Path(str(page.file.abs_src_path)).resolve().relative_to(ROOT).as_posix()

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(own), link[1]))
        return "](" + posixpath.relpath(place(target), posixpath.dirname(place(own)) or ".")

    return re.sub(r"\]\(([^)#]+)", moved, markdown)
