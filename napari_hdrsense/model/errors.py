"""The two ways in which work stops early."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class HdrSenseError(ValueError):
    """A refusal, in one or two plain sentences that name the cause and the fix."""


class Cancelled(Exception):
    """Raised from a progress callback to stop the work that called it."""


def unknown_name(what: str, name: object, valid: Iterable[str]) -> str:
    """A message for a name that is not one of `valid`, with the nearest that is."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    fix = f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(names)}."
    return f"Unknown {what} '{str(name)[:80]}'. {fix}"


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put the name of a file or stack before any refusal raised inside that lacks it.

    >>> with naming("frames"):
    ...     raise HdrSenseError("There are no frames.")
    Traceback (most recent call last):
    napari_hdrsense.model.errors.HdrSenseError: frames: There are no frames.
    """
    try:
        yield
    except HdrSenseError as error:
        # A folder's name may be a word of the message, such as "frames", without being named by it.
        mention = str(name) if "." in str(name) else f"{name}:"
        if not name or mention in str(error) or str(error).startswith(f"{name} "):
            raise
        raise HdrSenseError(f"{name}: {error}") from error
