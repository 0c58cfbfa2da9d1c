"""Risk-limiting audits of the seats that a census gives.

Only the names in ``__all__``, here and in ``census_rla.elections``, are public. They are loaded on
first use, because the libraries behind them take a second or two.
"""

import os
from typing import TYPE_CHECKING, Any

from census_rla.base.findings import InputError
from census_rla.base.version import __version__

# Arrow's allocator would reserve 1 GB at a time, which a limit on address space counts in full.
os.environ.setdefault("MIMALLOC_ARENA_RESERVE", "64MiB")

if TYPE_CHECKING:
    from census_rla.api.census import (
        apportion,
        check,
        example,
        plan,
        report,
        sample,
        save,
        seal,
        simulate,
        synthesize,
        verify,
    )

__all__ = [
    "InputError",
    "__version__",
    "apportion",
    "check",
    "example",
    "plan",
    "report",
    "sample",
    "save",
    "seal",
    "simulate",
    "synthesize",
    "verify",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        from importlib import import_module

        if name == "elections":
            return import_module("census_rla.elections")
        if name not in __all__:
            raise AttributeError(f"module 'census_rla' has no attribute {name!r}")
        return getattr(import_module("census_rla.api.census"), name)

    def __dir__() -> list[str]:
        return [*__all__, "elections"]
