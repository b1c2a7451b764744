"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence to append to a message about an unknown name."""
    names = list(known)
    by_case = {candidate.casefold(): candidate for candidate in names}
    if close := get_close_matches(name.casefold(), by_case, n=1):
        return f" Did you mean '{by_case[close[0]]}'?"
    if not names:
        return ""
    return f" Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
