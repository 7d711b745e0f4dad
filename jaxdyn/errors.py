"""The error and the warning that users see."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """A model, grid, option or file cannot be used. The message names the cause and the mend."""


class JaxdynWarning(UserWarning):
    """A result stands, but needs care."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a `name` that is not among `known`, with the nearest one suggested."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    choices = f" Choose from: {listed}." if names else " There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
