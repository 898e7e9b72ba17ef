"""Types for the keys of a file, and pydantic's errors rewritten as one plain line."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from brt_planner.files.text import count, number, numbers, shown
from brt_planner.problem.errors import InputError


def _vector(value: Any) -> list[float]:
    result = numbers(value, depth=1)
    return result if isinstance(result, list) else [result]


# The lambdas hide optional arguments, which an older pydantic would fill.
Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(number)]
Count = Annotated[int, BeforeValidator(lambda value: count(value))]
#: A list of numbers. One number stands for a list of one.
Vector = Annotated[list[float], BeforeValidator(_vector)]
#: A number, a list of numbers or a matrix.
Numbers = Annotated[Any, BeforeValidator(lambda value: numbers(value))]

_COMPLAINTS = {
    "missing": "is missing",
    "greater_than": "must be greater than {gt:g}, not {given}",
    "greater_than_equal": "must be at least {ge:g}, not {given}",
    "less_than_equal": "must be at most {le}, not {given}",
    "too_long": "has {actual_length} entries, more than the limit of {max_length}",
    "list_type": "must be a list, not {given}",
    "model_type": "must hold `key: value` pairs, not {given}",
    "string_type": "must be text, not {given}",
    "literal_error": "must be {expected}, not {given}",
    "bool_parsing": "must be 0, 1, true or false, not {given}",
}


class _UnknownKey(ValueError):
    """Its arguments are the key and the advice."""


class Section(BaseModel):
    """A mapping with known keys. None counts as left out, and so does an empty section or list.

    Any other empty value is refused: a forgotten limit must not become no limit.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise _UnknownKey(str(key)[:60], _advice(str(key)[:60], cls))
        return {key: value for key, value in given.items() if not cls._left_out(key, value)}

    @classmethod
    def _left_out(cls, key: str, value: Any) -> bool:
        default = cls.model_fields[key].default
        holds_others = isinstance(default, Section) or default == []
        return value is None or (holds_others and isinstance(value, str) and not value)


S = TypeVar("S", bound=Section)


def validate(section: type[S], given: Any, key: str = "") -> S:
    """Check values against a section, which stands under `key` in its file.

    Raises:
        InputError: Names the first wrong key, and says what would be right.
    """
    try:
        return section.model_validate(given)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        key += "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in first["loc"])
        context = first.get("ctx", {})
        cause = context.get("error")
        if isinstance(cause, _UnknownKey):
            name = f"{key}.{cause.args[0]}".lstrip(".")
            raise InputError(f"unknown key {name!r}: {cause.args[1]}") from error
        if cause is None and first["type"] in _COMPLAINTS:
            cause = _COMPLAINTS[first["type"]].format(given=shown(first["input"]), **context)
        complaint = cause or f"is wrong: {first['msg']}"
        raise InputError(f"{key.lstrip('.') or 'the document'} {complaint}") from error


def _advice(key: str, section: type[Section]) -> str:
    if ":" in key:
        return "put a space after the colon"
    known = {name.lower(): name for name in section.model_fields}
    for name, field in section.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"did you mean {name}.{key}? Indent it under {name}"
    listed = ", ".join(section.model_fields)
    nearest = get_close_matches(key.lower(), known, n=1, cutoff=0.5)
    return f"did you mean {known[nearest[0]]!r}?" if nearest else f"the keys here are {listed}"
