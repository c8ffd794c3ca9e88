"""Turns a user's table into typed settings, or into a message that names the key."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args, get_origin

import msgspec
import numpy as np
from msgspec import Meta, Struct

from .arithmetic import Matrix
from .errors import InputError

Table: TypeAlias = dict[str, Any]
Positive: TypeAlias = Annotated[float, Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]
Fraction: TypeAlias = Annotated[float, Meta(gt=0, lt=1)]
Probability: TypeAlias = Annotated[float, Meta(ge=0, le=1)]

S = TypeVar("S", bound=Struct)

_LARGEST_ENTRY = 1e100
_PLAIN_WORDS = {
    "`int`": "a whole number",
    "`float`": "a number",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
}


def parse(table: Mapping[str, Any], schema: type[S], name: str = "") -> S:
    """Validate ``table``, which the user knows as ``[name]``, against ``schema``."""
    prefix = f"{name}." if name else ""
    fields = {field.encode_name: field for field in msgspec.structs.fields(schema)}
    for key, value in table.items():
        if key not in fields:
            raise InputError(f"unknown key {prefix}{key}; {suggest(key, fields)}")
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{prefix}{key} is {value}; it must be a finite number")
        if get_origin(fields[key].type) is Literal:
            choices = get_args(fields[key].type)
            if value not in choices:
                raise InputError(f"{prefix}{key} cannot be {value!r}; {suggest(value, choices)}")
    for key, field in fields.items():
        if field.required and key not in table:
            raise InputError(f"{prefix}{key} is missing; add it")
    try:
        return msgspec.convert(table, schema, strict=False)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.")
        key = path.rstrip("`")
        shown = f" is {_shorten(table[key])}" if key in table else ""
        raise InputError(f"{prefix}{key}{shown}: {_plainly(problem)}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """Either "did you mean ...?" or the whole list."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]}?"
    return f"choose from {', '.join(by_lower_case.values())}" if by_lower_case else "remove it"


def as_array(name: str, value: Any) -> Matrix:
    """A number, a list or a list of rows, with real and finite entries."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind not in "iuf" or array.ndim > 2 or array.size == 0:
        raise InputError(f"{name} must be real numbers, a list for each row: [[1, 0], [0, 1]]")
    array = np.array(array, dtype=float)
    sound = np.abs(np.atleast_2d(array)) <= _LARGEST_ENTRY
    if not sound.all():
        row, column = np.argwhere(~sound)[0]
        raise InputError(
            f"{name} holds {np.atleast_2d(array)[row, column]} in row {row + 1}, column "
            f"{column + 1}; every entry must be finite, and at most {_LARGEST_ENTRY:g}"
        )
    return array


def as_matrix(name: str, value: Any, shape: tuple[int, int], meaning: str) -> Matrix:
    """A matrix of this shape. A flat list is taken as meant where it is one row or one column."""
    array = as_array(name, value)
    if array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]:
        return array.reshape(shape)
    if array.shape != shape:
        found = "×".join(map(str, np.atleast_2d(array).shape))
        hint = "; is it transposed?" if array.shape == shape[::-1] else ""
        raise InputError(f"{name} is {found} but must be {shape[0]}×{shape[1]} ({meaning}){hint}")
    return array


def _plainly(problem: str) -> str:
    problem = re.sub(r"`([\w |]+)`", lambda match: _type_words(match[1]), problem)
    return re.sub(r", got .*", "", problem.replace("Expected", "expected"))


def _type_words(union: str) -> str:
    names = [f"`{name}`" for name in union.split(" | ") if name != "null"]
    return " or ".join(_PLAIN_WORDS.get(name, name) for name in names)


def _shorten(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
