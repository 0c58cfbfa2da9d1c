"""Numbers written as text, with either decimal mark and with thousands separators.

Most values have one reading. A value such as 1.234 has two, so both are kept until the whole
file has shown which mark it uses.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from census_rla.base.findings import refusal
from census_rla.base.names import NULL_WORDS
from census_rla.formats.account import Account
from census_rla.formats.text.grid import Role

_YES_OR_NO = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(
    ("false", "f", "no", "n"), "0"
)

_NO_VALUE = [word for word in NULL_WORDS if word != "#N/A" and word.lower() != "nan"]
_FOOTNOTE = r"[*†‡⁰¹²³⁴-⁹⁽⁾ᵃ-ᶻ①-⑳]+|[(\[]\w{1,2}[)\]]|\)|[a-z]"
_KINDS = {
    r"=.*": "a formula",
    r"#[A-Z/0]+[!?]?": "a spreadsheet's error value",
    rf"[\d\s.,]*\d\s*({_FOOTNOTE})": "a number with a footnote mark",
    r"[\d\s.,]+%": "a percentage",
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*": "a date",
    r"[<>≤≥].*|\d+\s*(\+|[-–]\s*\d+)": "a range",
    r"[-–—…]+": "a dash",
}


def kind_of(text: str) -> str:
    """Say what sort of text stands where a number should, without giving the value away."""
    if (text := text.strip()) in NULL_WORDS:
        return f'"{text}"'
    return next((kind for form, kind in _KINDS.items() if re.fullmatch(form, text)), "text")


@dataclass
class Marks:
    """What one column's values say about the decimal mark."""

    point: bool = False
    comma: bool = False
    first_doubt: int | None = None
    doubtful_points: bool = False
    fraction_if_point: bool = False
    fraction_if_comma: bool = False


def _reading(text: pl.Expr, mark: str, group: str) -> pl.Expr:
    m, g = f"[{mark}]", f"[{group}]"
    plain = rf"[0-9]+({m}[0-9]*)?|{m}[0-9]+"
    grouped = rf"[1-9][0-9]{{0,2}}(({g}[0-9]{{2}})*|({g}[0-9]{{3}})*){g}[0-9]{{3}}({m}[0-9]*)?"
    return (
        pl.when(text.str.contains(r"^[+-]?[0-9]+([.,][0-9]+)?e[+-]?[0-9]+$"))
        .then(text)
        .when(text.str.contains(rf"^[+-]?({plain}|{grouped})$"))
        .then(text.str.replace_all(group, "", literal=True))
        .str.replace(",", ".", literal=True)
        .cast(pl.Float64, strict=False)
    )


def parse(
    text: pl.Series, rows: pl.Series, role: Role, missing: Sequence[str], evidence: Marks
) -> tuple[pl.Series, pl.Series]:
    """Return the values if the mark is a point, and if it is a comma. Other text gives NaN."""
    integers = text.cast(pl.Int64, strict=False)
    if integers.null_count() == text.null_count() + (text == "").sum():
        return integers.cast(pl.Float64), integers.cast(pl.Float64)

    # Normalising would turn a footnote's raised digit into one more digit of the number.
    value = pl.col("text").str.replace_all(r"\p{No}", "*").str.normalize("NFKC")
    value = value.str.strip_chars().str.to_lowercase()
    if role.nullable:  # only NA is sure enough to make a household a non-respondent
        missing = [*missing, *(["NA"] if role.name == "residents" else _NO_VALUE)]
    value = value.str.replace("−", "-", literal=True)
    if role.yes_or_no:
        value = value.replace(_YES_OR_NO)
    clean = pl.col("clean")
    spaced = clean.str.contains(r"^[+-]?[0-9]{1,3}([ '’][0-9]{3})+([.,][0-9]+)?$")
    bare = pl.when(spaced).then(clean.str.replace_all("[ '’]", "")).otherwise(clean)
    empty = clean.is_null() | clean.is_in(["", *(code.lower() for code in missing)])
    frame = (
        pl.DataFrame({"text": text, "row": rows})
        .with_columns(clean=value)
        .with_columns(clean=bare, empty=empty)
        .with_columns(point=_reading(clean, ".", ","), comma=_reading(clean, ",", "."))
    )
    point, comma = pl.col("point"), pl.col("comma")
    doubts = frame.filter(point != comma)
    evidence.point |= bool((frame["point"].is_not_null() & frame["comma"].is_null()).any())
    evidence.comma |= bool((frame["comma"].is_not_null() & frame["point"].is_null()).any())
    evidence.first_doubt = evidence.first_doubt or next(iter(doubts["row"]), None)
    evidence.doubtful_points |= bool(doubts["clean"].str.contains(".", literal=True).any())
    evidence.fraction_if_point |= bool((doubts["point"] % 1 != 0).any())
    evidence.fraction_if_comma |= bool((doubts["comma"] % 1 != 0).any())
    both = frame.select(
        point=pl.when(~pl.col("empty")).then(pl.coalesce(point, comma, float("nan"))),
        comma=pl.when(~pl.col("empty")).then(pl.coalesce(comma, point, float("nan"))),
    )
    return both["point"], both["comma"]


def decimal_mark(account: Account, columns: Mapping[Role, Marks], separator: str) -> str:
    """Return "point" or "comma", or refuse a file that leaves a value in doubt."""
    doubtful = {role: found for role, found in columns.items() if found.first_doubt}
    if not doubtful:
        return "point"
    point = any(found.point for found in columns.values())
    comma = any(found.comma for found in columns.values())
    # A total is whole, so 351.600 people can only have a thousands separator.
    sums = [e for role, e in doubtful.items() if role.total]
    if not (point or comma):
        point = any(found.fraction_if_comma for found in sums)
        comma = any(found.fraction_if_point for found in sums)
    if not (point or comma):
        point = separator == "," and not any(found.doubtful_points for found in sums)
        account.doubtful = {
            role.name: found.first_doubt or 0
            for role, found in doubtful.items()
            if found.doubtful_points
        }
    if point != comma:
        return "point" if point else "comma"
    role, found = next(iter(doubtful.items()))
    column = role.name.removeprefix("votes:")
    raise refusal("decimal-mark-unclear", file=account.file, column=column, row=found.first_doubt)
