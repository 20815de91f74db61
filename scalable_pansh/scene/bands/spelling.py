"""The value of `--bands`, as users write it and as messages give it back."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

from ...errors import InputError

LEFT_OUT = "-"
_RANGE = re.compile(r"(\d{1,4})(?:-|–|:|\.\.)(\d{1,4})")

Words = Sequence[int | str | None]
"""Numbers and names, and None for a product's band that is left out."""


def parse_bands(bands: Any) -> Words | None:
    """From a list, or a text such as "5,3,2", "R,G,B,-" or "1-40,52"."""
    if bands is None:
        return None
    if isinstance(bands, str):
        text = re.sub(r"(?<=\d)\s+([-–])\s+(?=\d)", r"\1", bands.strip("[]() \t,;"))
        bands = re.split(r"[,;|]+" if re.search(r"[,;|].*[A-Za-z]", text) else r"[,;|\s]+", text)
    try:
        listed = [bands] if isinstance(bands, Real) else bands
        return [word for each in listed for word in _words(each)]
    except (TypeError, ValueError):
        raise InputError(
            f"--bands {bands!r} cannot be read. Give whole numbers, ranges or names with commas "
            "between, as in 5,3,2 or 1-40 or R,G,B."
        ) from None


def _words(word: Any) -> Words:
    if not isinstance(word, str | None):
        if not float(word).is_integer():
            raise ValueError
        return [int(word)]
    text = (word or LEFT_OUT).strip(" \t'\"") if word != "" else ""
    if run := _RANGE.fullmatch(text):
        first, last = map(int, run.groups())
        return range(first, last + 1) if first <= last else range(first, last - 1, -1)
    if re.fullmatch(r"[-+]?\d+(\.0*)?", text):
        return [int(float(text))]
    return [None if text == LEFT_OUT else text]


def spell(words: Words) -> str:
    """As a value of `--bands`, with long runs as ranges."""
    runs: list[list[int | str | None]] = []
    for word in words:
        last = runs[-1][-1] if runs else None
        if isinstance(last, int) and word == last + 1:
            runs[-1].append(word)
        else:
            runs.append([word])
    texts = ([f"{run[0]}-{run[-1]}"] if len(run) > 8 else run for run in runs)
    return ",".join(LEFT_OUT if word is None else str(word) for run in texts for word in run)


def band_count(bands: int) -> str:
    return f"{bands} band{'s' * (bands != 1)}"
