"""Warnings about rows, which a task that reads one partition hands back instead of giving."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from survreg.errors import warn

# warnings.catch_warnings would do, but for being shared by all threads.
_HELD: ContextVar[dict[str, str] | None] = ContextVar("held", default=None)


def notify(message: str, topic: str | None = None) -> None:
    """Warn. Held messages of one ``topic`` differ only in the rows that they name."""
    if (held := _HELD.get()) is None:
        warn(message)
    else:
        held.setdefault(topic or message, message)


@contextmanager
def held_notices() -> Iterator[dict[str, str]]:
    """Yield the messages that `notify` is given within, by topic."""
    held: dict[str, str] = {}
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
