"""Library errors, which may quote a row, turned into a cause and a remedy."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from census_rla.base.findings import InputError, refusal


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
        if file:
            raise refusal("file-damaged", file=file) from None
        if isinstance(error, duckdb.Error):
            raise refusal("query-failed", type=type(error).__name__) from None
        raise
