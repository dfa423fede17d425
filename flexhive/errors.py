"""The failures that a user is told about in a sentence, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class FlexhiveError(Exception):
    """A run could not be completed."""


class InputError(FlexhiveError):
    """A scenario, file or option is wrong. The text names the file, the place and the cause."""


def suggest(word: str, known: Iterable[str]) -> str:
    """What to say after an unknown word: the nearest known one, or else a list of them."""
    known = list(known)
    by_lower_case = {name.lower(): name for name in known}
    nearest = [by_lower_case[name] for name in get_close_matches(word.lower(), by_lower_case, n=1)]
    nearest += [name for name in known if name.startswith(f"{word}_")]
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "expected one of " + ", ".join(known[:20]) + (", …" if len(known) > 20 else "")
