"""Opening text files in whatever encoding they were saved."""

import codecs
import gzip
import itertools
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from census_rla.base.findings import Finding, refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman")
_OTHER = ("cp1253", "cp1255", "cp1251", "cp1256", "iso8859_7", "cp932", "gbk", "cp949", "cp950")


def require_known_packing(archive: zipfile.ZipFile, file: str) -> None:
    """Refuse a zip that Python cannot unpack, as Windows makes of a large file."""
    known = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    for member in (member for member in archive.infolist() if member.compress_type not in known):
        raise refusal("zip-method-not-read", file=file, deflate64=member.compress_type == 9)


def open_bytes(path: Path) -> "IO[bytes] | gzip.GzipFile":
    """Open a file, through gzip or zip if it is packed."""
    with path.open("rb") as stream:
        head = stream.read(4)
    if head == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            members = [
                m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename
            ]
            if len(members) != 1 or members[0].flag_bits & 1:
                raise refusal("zip-not-readable", file=path)
            require_known_packing(archive, str(path))
            return archive.open(members[0])
    return gzip.open(path) if head.startswith(b"\x1f\x8b") else path.open("rb")


def detect_encoding(path: Path, file: str, given: str | None, findings: list[Finding]) -> str:
    """Return the encoding that the file marks, UTF-8 if it fits, the one given, or a guess."""
    with open_bytes(path) as stream:
        head = stream.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if head.count(0) > len(head) / 8:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if 0 in head or head.startswith(b"PK\x03\x04"):
            raise refusal("binary-data", file=file)
        stream.seek(0)
        while block := stream.read(1 << 23) + stream.readline(1 << 23):
            if not (block.isascii() or _decodes(block, "utf-8")):
                break
        else:
            return "utf-8"
    return _code_page(block, file, given, findings)


class Decoder:
    """Decodes a file that states no encoding: as UTF-8 if it fits, or else as one code page."""

    def __init__(self, file: str, given: str | None, findings: list[Finding]) -> None:
        self._file = file
        self._given = given
        self._findings = findings
        self._encoding: str | None = None

    def __call__(self, values: Sequence[bytes]) -> list[str]:
        """Return the values as text."""
        block = b"\n".join(values)
        if self._encoding is None and not block.isascii():
            self._encoding = (
                "utf-8"
                if _decodes(block, "utf-8")
                else _code_page(block, self._file, self._given, self._findings)
            )
        encoding = self._encoding or "ascii"
        try:
            return [value.decode(encoding) for value in values]
        except UnicodeError:
            raise refusal("encoding-does-not-fit", file=self._file, encoding=encoding) from None


def _code_page(block: bytes, file: str, given: str | None, findings: list[Finding]) -> str:
    if given:
        return given
    found = (match[0] for match in re.finditer(rb"[^,;\t|\r\n]+", block) if not match[0].isascii())
    cells = list(dict.fromkeys(itertools.islice(found, 200_000)))[:500]
    unusual = [char for char in b" ".join(cells).decode(errors="replace") if not char.isascii()]
    if 2 * unusual.count("\ufffd") <= len(unusual):
        raise refusal("encodings-mixed", file=file)
    guess = _guess(b"\n".join(cells))
    findings.append(Finding("encoding-guessed", file=file, encoding=guess))
    return guess


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess(text: bytes) -> str:
    """Pick a code page. A few place names are too little for a detector without some help."""
    from charset_normalizer import from_bytes

    runs = re.findall(rb"[\x80-\xff]+", text)
    alphabetic = sum(len(run) for run in runs if len(run) > 2) * 2 > sum(map(len, runs))
    pages = [page for page in (_OTHER if alphabetic else _LATIN) if _decodes(text, page)]
    if (
        not alphabetic
        and "cp1252" in pages
        and not re.search(rb"[a-z][\x8c\x9c\x9f\xa5\xb3\xb9]", text)
    ):
        return "cp1252"
    if (
        "cp1255" in pages
        and min(b"".join(runs)) >= 0xE0
        and not re.search("[ךםןףץ][א-ת]", text.decode("cp1255"))
    ):
        return "cp1255"
    if "cp1253" in pages:
        words = re.findall(r"[^\W\d_]{3,}", text.decode("cp1253"))
        # A Greek word carries exactly one accent, unless it is in capitals.
        if words and all(re.fullmatch("[Α-Ω]+|[A-Za-z]+", word) for word in words):
            return "cp1253"
        accents = [len(re.findall("[άέήίόύώΐΰ]|^[ΆΈΉΊΌΎΏ]", w)) for w in words if not w.isascii()]
        if accents.count(1) > 0.7 * len(accents):
            return "cp1253"
    best = from_bytes(text, cp_isolation=pages).best() if pages else None
    return best.encoding if best else next(iter(pages), "latin-1")
