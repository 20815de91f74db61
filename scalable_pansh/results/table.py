"""Scores as rows, and rows as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

_FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")


def score_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each product. Scores from `--fraction` say so, and have their intervals."""
    return [
        {"product": name, **entry["scores"], "coverage": entry["coverage"]}
        | {f"{index}_std": value for index, value in entry.get("std", {}).items()}
        | _of_fraction(document["scene"].get("fraction"), entry)
        for name, entry in document["products"].items()
    ]


def _of_fraction(fraction: float | None, entry: Mapping[str, Any]) -> dict[str, Any]:
    if fraction is None:
        return {}
    return {"fraction": fraction} | {
        f"{index}_{end}": value
        for index in entry["scores"]
        for end, value in zip(
            ("low", "high"), entry["intervals"].get(index) or (None, None), strict=True
        )
    }


def sample_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each product and sample. A null score is NaN."""
    chosen = document["settings"]["inputs"].get("sample") or 0
    return [
        {"product": name, "sample": number}
        | {index: math.nan if value is None else value for index, value in each["scores"].items()}
        | {"coverage": each["coverage"]}
        for name, entry in document["products"].items()
        for number, each in enumerate(entry.get("samples", [entry]), chosen)
    ]


def to_csv(rows: Iterable[Mapping[str, Any]]) -> bytes:
    rows = list(rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a text as a formula."""
    if value != value:
        return None
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
