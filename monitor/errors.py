"""The one error that a user is meant to see."""

from collections.abc import Iterable


class InputError(Exception):
    """Bad usage or input. The message is one line with the cause and the remedy; the exit status is 2."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    from difflib import get_close_matches

    known = list(choices)
    if close := get_close_matches(word, known, n=3):
        return "did you mean " + " or ".join(f"'{name}'" for name in close) + "?"
    return "choose from " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
