"""The catalogue, the code that uses it and its reference page hold to each other.

``python tests/test_catalogue.py`` writes the page anew.
"""

import ast
import re
import tomllib

import pytest
from helpers import ROOT
from jinja2.meta import find_undeclared_variables

from census_rla.base.findings import LEVELS, Finding, catalogue, environment, refusal

PAGE = ROOT / "docs" / "messages.md"
SOURCES = [ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("census_rla/**/*.py")]
NODES = [node for tree in SOURCES for node in ast.walk(tree)]
CALLS = [node for node in NODES if isinstance(node, ast.Call)]
HEADINGS = {
    "Verdicts, and what stands beside them": ("good", "bad", "verdict"),
    "Notes and assumptions": ("outline", "note", "assumption"),
    "Warnings": ("warning",),
    "Refusals": ("refusal",),
    "Refusals of rows": ("rows",),
}


def variables(entry):
    return find_undeclared_variables(environment().parse(f"{entry.says} {entry.remedy}")) - {"cli"}


def test_codes_are_unique_and_plain():
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in ROOT.glob("catalogue/*")]
    listed = [code for file in files for section in file.values() for code in section]
    assert sorted(listed) == sorted(catalogue())
    assert [code for code in listed if not re.fullmatch("[a-z0-9]+(-[a-z0-9]+)+", code)] == []
    kinds = {kind for kinds in HEADINGS.values() for kind in kinds}
    assert {entry.kind for entry in catalogue().values()} <= kinds | {"phrase"}


def test_every_entry_is_used():
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert set(catalogue()) - texts == set()


def test_every_call_gives_the_values_that_its_entry_needs():
    wrong = []
    for call in CALLS:
        if ast.unparse(call.func) in ("Finding", "refusal") and isinstance(
            call.args[0], ast.Constant
        ):
            entry = catalogue()[call.args[0].value]
            given = {keyword.arg for keyword in call.keywords}
            if None not in given and variables(entry) - given:
                wrong.append((call.args[0].value, variables(entry) - given))
    assert wrong == []


def test_no_refusal_is_worded_outside_the_catalogue():
    assert [ast.unparse(c) for c in CALLS if ast.unparse(c.func) == "InputError"][1:] == []


def test_what_readers_see_names_no_flag():
    def for_readers(entry):
        return re.sub(r"{% if cli %}.*?{% (else|endif) %}", "", entry.says)

    shown = {code: entry for code, entry in catalogue().items() if entry.kind in LEVELS}
    assert [
        code for code, entry in shown.items() if re.search("--[a-z]|`", for_readers(entry))
    ] == []


def test_a_remedy_stands_apart_and_a_name_stays_text():
    found = Finding("party-looks-odd", names=["{x} {% y %}"], ignore="Z")
    assert found.statement == "By its figures, {x} {% y %} may be no party."
    assert found.text.startswith(f'{found.statement} If so, add --ignore "Z".')
    with pytest.raises(Exception, match="ignore"):
        refusal("party-looks-odd", names=[])


def readable(template):
    """Write a value as ‹name›, and words that depend on the case as [one / another]."""
    for pattern, words in [
        (r"{% for \w+ in ([\w.]+).*?{% endfor %}", r"‹\1›"),
        (r"{%-? if .*?%}", "["),
        (r"{%-? (else|elif .*?) -?%}", " / "),
        (r"{%-? endif -?%}", "]"),
        (r"{%.*?%}", ""),
        (r"{'([^']*)' if .*? else '([^']*)'}", r"[\1 / \2]"),
        (r"{'([^']*)' if [^}]*}", r"[\1]"),
        (r"{\(?([\w.]+)[^}]*\|plural\('([^']*)'[^}]*}", r"‹\1› \2"),
        (r"{\W*([\w.]+)[^}]*}", r"‹\1›"),
        (r"([|*_<])", r"\\\1"),
        (r"\]( ?)\[", r"]\1\\["),
    ]:
        template = re.sub(pattern, words, template)
    return template


def page():
    lines = [PAGE.read_text(encoding="utf-8").partition("\n## ")[0].rstrip()]
    for heading, kinds in HEADINGS.items():
        lines += ["", f"## {heading}", "", "| Code | Says | Remedy |", "|---|---|---|"]
        lines += [
            f"| `{code}` | {readable(entry.says)} | {readable(entry.remedy)} |"
            for code, entry in sorted(catalogue().items())
            if entry.kind in kinds
        ]
    return "\n".join([*lines, ""])


def test_the_reference_page_is_the_catalogue():
    assert PAGE.read_text(encoding="utf-8") == page()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
