"""Turns a user's table into typed settings, or into a message that names the key."""

import datetime
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from .errors import InputError

Table: TypeAlias = dict[str, Any]
Positive: TypeAlias = Annotated[float, Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]
Fraction: TypeAlias = Annotated[float, Meta(gt=0, lt=1)]
Probability: TypeAlias = Annotated[float, Meta(ge=0, le=1)]

S = TypeVar("S", bound=Struct)

_DATES = (datetime.datetime, datetime.date, datetime.time)  # TOML has these too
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
    fields = _fields_of(schema)
    for key in table:
        if key not in fields:
            raise InputError(f"unknown key {prefix}{key}; {suggest(key, fields)}")
    values = {}
    for key, value in table.items():
        field = fields[key]
        values[field.name] = _convert(f"{prefix}{key}", value, field.type)
    for key, field in fields.items():
        if field.required and key not in table:
            raise InputError(f"{prefix}{key} is missing; add it")
    return schema(**values)


def as_table(settings: Struct) -> Table:
    """The reverse of ``parse``, in plain numbers, text and lists. A None is left out."""
    table = msgspec.to_builtins(
        settings, enc_hook=lambda array: array.tolist(), builtin_types=_DATES
    )
    return {key: value for key, value in table.items() if value is not None}


def keys_of(schema: type[Struct]) -> set[str]:
    return set(schema.__struct_encode_fields__)


@cache
def _fields_of(schema: type[Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    """The fields by their keys. They are cached, as finding them takes most of a parse."""
    return {field.encode_name: field for field in msgspec.structs.fields(schema)}


def _convert(key: str, value: Any, kind: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key} is {value}; it must be a finite number")
    choices = _choices(kind)
    if choices and isinstance(value, str) and value not in choices:
        raise InputError(f"{key} cannot be {value!r}; {suggest(value, choices)}")
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{key} is {_shorten(value)}: {_plainly(str(error))}") from None


@cache
def _choices(kind: Any) -> tuple[str, ...]:
    """The words that a Literal allows, be it optional or not."""
    for member in (kind, *get_args(kind)):
        if get_origin(member) is Literal:
            return get_args(member)
    return ()


def suggest(word: object, choices: Iterable[str]) -> str:
    """Either "did you mean ...?" or the whole list."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]}?"
    if by_lower_case:
        return f"choose from {', '.join(by_lower_case.values())}"
    return "remove it"


def _plainly(problem: str) -> str:
    """msgspec's message, without its programmer's terms."""
    problem = re.sub(r" - at `.*", "", problem)
    problem = re.sub(r"`([\w |]+)`", lambda match: _type_words(match[1]), problem)
    problem = re.sub(r", got .*", "", problem)
    return problem.replace("Expected", "expected")


def _type_words(union: str) -> str:
    names = [f"`{name}`" for name in union.split(" | ") if name != "null"]
    return " or ".join(_PLAIN_WORDS.get(name, name) for name in names)


def _shorten(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def is_number(value: Any) -> bool:
    """True and False are no numbers here, and neither is NaN."""
    return type(value) is int or (isinstance(value, float) and not math.isnan(value))
