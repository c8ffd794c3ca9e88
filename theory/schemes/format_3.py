"""Reads a design from a bundle or a record of format 3, which had no place for a matrix."""

import re
from collections.abc import Mapping

from ..scheme import Rows


def matrices_among(constants: Mapping[str, float]) -> dict[str, Rows]:
    """Return ``Design.matrices``. Format 3 kept one, ``controller``, as constants named "i,j"."""
    row_count = sum(1 for name in constants if re.fullmatch(r"\d+,0", name))
    column_count = sum(1 for name in constants if re.fullmatch(r"0,\d+", name))
    if not constants or row_count * column_count != len(constants):
        return {}
    try:
        rows = [[constants[f"{i},{j}"] for j in range(column_count)] for i in range(row_count)]
    except KeyError:
        return {}
    return {"controller": rows}
