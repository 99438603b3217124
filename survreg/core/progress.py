"""A progress bar that appears only when work runs long."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 3.0  # seconds


@contextmanager
def progress(title: str, total: float | None = None) -> Iterator[Callable[[float], object]]:
    """Yield a function to call with each amount of work done. The bar goes to standard error."""
    from tqdm import tqdm

    with tqdm(desc=title, total=total, delay=_PATIENCE, leave=False, unit_scale=True) as bar:
        yield bar.update
