"""Library errors, which may quote a row, turned into a cause and a remedy."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from census_rla.base.findings import InputError, refusal

# Each library's way to say that the bytes break their format: by an error's name, or its words.
_OF_DAMAGE = re.compile(
    "EOFError|BadGzipFile|BadZipFile|LZMAError|JSONDecodeError|Unicode|ParseError|XMLSyntaxError"
    "|XLRDError|CompDocError|ReadstatError|^(zlib|struct)[.]error"
)
_SIGNS_OF_DAMAGE = re.compile(
    "corrupt|malformed|magic bytes|truncat|checksum|thrift|footer|not a database|utf-?8"
    "|invalid data stream|end of (file|stream)|read enough bytes|not an arrow file|no item named"
    "|file size is|not a valid duckdb|too small|tprotocol|exceeded total groups"
    "|empty message|end-of-stream"
)


def _shows_damage(error: BaseException) -> bool:
    kind = f"{type(error).__module__}.{type(error).__name__}"
    return bool(_OF_DAMAGE.search(kind) or _SIGNS_OF_DAMAGE.search(str(error).lower()))


@contextmanager
def explained(
    file: str | None = None, also: tuple[type[BaseException], ...] = ()
) -> Iterator[None]:
    """Replace a library's error, which may quote a row, with its cause and remedy.

    With ``file``, failures that are not about resources are blamed on that file; ``also`` names
    further exception types to treat so.
    """
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:
        if not isinstance(error, (duckdb.Error, OSError, MemoryError, RuntimeError, *also)):
            raise
        text = str(error).lower()
        if "query interrupted" in text or isinstance(error, duckdb.InterruptException):
            raise KeyboardInterrupt from None
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        signs = ("no space left", "not enough space", "max_temp_directory_size", "file too large")
        if full or any(sign in text for sign in signs):
            raise refusal("disk-full") from None
        if isinstance(error, MemoryError) or "out of memory" in text:
            raise refusal("out-of-memory") from None
        held = "used by another process" in text or "sharing violation" in text
        if (isinstance(error, PermissionError) or held) and file:
            raise refusal("permission-denied", file=file) from None
        if file and _shows_damage(error):
            raise refusal("file-damaged", file=file) from None
        if file:
            raise refusal("file-not-understood", file=file, type=type(error).__name__) from None
        if isinstance(error, duckdb.Error):
            raise refusal("query-failed", type=type(error).__name__) from None
        raise
