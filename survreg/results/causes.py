"""The causes of failure, as users name them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from survreg.errors import DataError, listing


def find_cause(causes: Sequence[Any], cause: Any) -> int:
    """Return the place of a cause, from 0, or refuse it with a list of those that occur."""
    cause = cause.item() if isinstance(cause, np.generic) else cause
    if isinstance(cause, str | int | float) and cause in causes:
        return list(causes).index(cause)
    raise DataError(
        f"cause={cause!r} does not occur in the rows used. Give one of the causes that do: "
        f"{listing([repr(known) for known in causes], 20)}."
    )
