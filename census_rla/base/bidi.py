"""Right-to-left names inside left-to-right text.

Left alone, two Hebrew or Arabic names turn round whatever stands between them, so that "A → B"
shows as B → A. Unicode's isolates keep each name to itself, and are invisible.
"""

import re
from collections.abc import Callable, Iterable

_LETTERS = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff"
RIGHT_TO_LEFT = f"[{_LETTERS}]"
_PHRASE = f"{RIGHT_TO_LEFT}+(?:[ '\"\u200c\u200d-]+{RIGHT_TO_LEFT}+)*"
_ISOLATES = dict.fromkeys(range(0x2066, 0x206A))
# A flag with its value is there to be pasted, and a shell would keep the isolates.
_FLAG = r"""(?<![\w-])--[a-z][a-z-]+[ =]("[^"]*"|'[^']*'|\S+)"""

Isolator = Callable[[str], str]


def without_isolates(text: str) -> str:
    """Return a text as it was before it was shown."""
    return text.translate(_ISOLATES)


def isolator(names: Iterable[str] = ()) -> Isolator:
    """Return what isolates these names, and any other right-to-left phrase, in a text."""
    own = {without_isolates(name) for name in names if re.search(RIGHT_TO_LEFT, name)}
    whole = (rf"(?<!\w){re.escape(name)}(?!\w)" for name in sorted(own, key=len, reverse=True))
    pattern = re.compile("|".join([f"(?P<flag>{_FLAG})", *whole, _PHRASE]))

    def isolated(text: str) -> str:
        if text.isascii():
            return text
        return pattern.sub(lambda m: m["flag"] or f"\u2068{m[0]}\u2069", without_isolates(text))

    return isolated
