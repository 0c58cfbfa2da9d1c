"""Windows takes a path of 260 characters or more only in its extended form, unless set up to."""

import os

_DRIVE, _SHARE = "\\\\?\\", "\\\\?\\UNC\\"
# This leaves room for the names of the files in a folder.
_LONG = 200


def is_long(path: str | os.PathLike[str]) -> bool:
    """Whether this is Windows, and the path may be too long for its usual form."""
    return os.name == "nt" and len(os.path.abspath(path)) > _LONG  # noqa: PTH100


def extended(path: str | os.PathLike[str]) -> str:
    """Return a Windows path in the form that has no limit."""
    whole = os.path.abspath(usual(path))  # noqa: PTH100
    return _SHARE + whole[2:] if whole.startswith("\\\\") else _DRIVE + whole


def usual(path: str | os.PathLike[str]) -> str:
    """Return a path without that form's prefix."""
    text = os.fspath(path)
    return "\\\\" + text[len(_SHARE) :] if text.startswith(_SHARE) else text.removeprefix(_DRIVE)


def real(path: str | os.PathLike[str]) -> str:
    """Return a path with its links followed, where the disk can tell them."""
    try:
        return usual(os.path.realpath(path))
    except OSError:
        return usual(os.path.abspath(path))  # noqa: PTH100
