"""Signs that a text column is not what its owner thinks it is."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from survreg.errors import DataError, listing, warn

_MOST = 10_000  # levels looked at; a column with more is an id
_MARKERS = {"", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null"}
_MARKERS |= {"missing", "nat", "#null!", "#value!", "#div/0!"}
_NUMBER = re.compile(
    r"[$€£]?\s?[-+\u2212(']?[$€£]?(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?[-)]?\s?[%$€£]?"
)
_DECIMAL = re.compile(r"\s*-?\d*[.,]\d+\s*")
_AMOUNT = re.compile(r"[<>]?[-+]?\d[\d.,]*\s?[^\d\s.,]+")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    rf"|\d\d?[-\s]?{_MONTH}[-\s,]*\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([T\s].*)?",
    re.IGNORECASE,
)


def _key(level: str) -> str:
    """Return a level as the eye reads it: without case, spare blanks or invisible differences."""
    words = unicodedata.normalize("NFKC", level).casefold().split()
    return "".join(filter(str.isprintable, " ".join(words)))


def _words(values: pd.Categorical) -> dict[str, int]:
    """Return the text levels that occur, with their counts."""
    counts = np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:]
    pairs = zip(values.categories[:_MOST].tolist(), counts[:_MOST].tolist(), strict=True)
    return {level: count for level, count in pairs if count and isinstance(level, str)}


def diagnose(values: pd.Categorical, name: str) -> tuple[str, bool] | None:
    """Say why text looks like numbers or dates, with the cure, and whether that is beyond doubt."""
    words = _words(values)
    real = {word: count for word, count in words.items() if _key(word) not in _MARKERS}
    dates = [word for word in real if _DATE.fullmatch(word.strip())]
    if 2 * len(dates) > len(real):
        return (
            f"Column {name!r} holds dates as text ({listing(list(map(repr, dates)), 3)}). Convert "
            "it with pd.to_datetime, giving format=; a time is then a difference of two dates."
        ), True
    numbers = {word: count for word, count in real.items() if _NUMBER.fullmatch(word.strip())}
    # Most rows can hold one word, such as "not detected", among many different numbers.
    if 2 * sum(numbers.values()) <= sum(real.values()) and len(numbers) <= max(5, len(real) / 2):
        amounts = [repr(word) for word in real if _AMOUNT.fullmatch(word.strip())]
        if len(amounts) <= max(10, len(real) / 2):  # a few doses, such as "5 mg", are levels
            return None
        return (
            f"Column {name!r} seems to hold numbers with units ({listing(amounts, 3)}). Remove "
            "the units, and convert it with pd.to_numeric."
        ), False
    markers = [word for word in words if word not in real]
    others = [repr(word) for word in real if word not in numbers]
    cures = []
    if any("," in word for word in numbers):
        cures.append('If the commas are decimal, read the file with decimal=",".')
        cures.append('If they mark thousands, use thousands=",".')
    if markers:
        cures.append(
            f"If {listing(list(map(repr, markers)))} means missing, read the file with "
            f"na_values={markers}."
        )
    if others:
        cures.append(f"Correct the entries that are not numbers: {listing(others)}.")
    cure = " ".join(cures) or "Convert it with pd.to_numeric, after removing any sign such as %."
    message = f"Column {name!r} holds numbers as text ({listing(list(map(repr, numbers)), 3)})."
    return f"{message} {cure}", not others or len(numbers) > 5


def refuse_numbers_as_levels(values: pd.Categorical, name: str, declared: bool) -> None:
    """Stop numbers or dates that arrived as text from turning into dummies unnoticed.

    Readers can make any text categorical, so even ``declared`` levels are doubted if many of them
    are decimal numbers.
    """
    if declared:
        levels = values.categories[:_MOST].tolist()
        if sum(isinstance(v, str) and bool(_DECIMAL.fullmatch(v)) for v in levels) <= 10:
            return
    if found := diagnose(values, name):
        message = f"{found[0]} If its values are meant as categories, write C({name})."
        if found[1] and not declared:
            raise DataError(message)
        warn(message)


def warn_of_odd_levels(values: pd.Categorical, name: str) -> None:
    """Warn of levels that differ only in case or blanks, or look like marks of a missing value."""
    if len(values.categories) > _MOST:
        return
    spellings = defaultdict(list)
    for word in _words(values):
        spellings[_key(word)].append(word)
    if markers := [word for key in spellings if key in _MARKERS for word in spellings[key]]:
        warn(
            f"Column {name!r} has {listing(list(map(repr, markers)))}, which looks like a mark for "
            f"a missing value but counts as a level. If it is one, read the file with "
            f"na_values={markers}; if not, rename the level."
        )
    if alike := [" and ".join(map(repr, words)) for words in spellings.values() if len(words) > 1]:
        warn(
            f"Column {name!r} has levels that differ only in case or blanks, and count as "
            f"different: {listing(alike, 4)}. Merge them with .str.strip().str.lower()."
        )
