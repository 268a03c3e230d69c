"""Pydantic's complaints, in the words of someone editing a scenario."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gridparley.base.errors import suggest

_MOST_FAULTS = 400_000  # each takes a kilobyte to word
_CAUSES = {
    "finite_number": "must be a finite number",
    "decimal_parsing": "must be a number",
    "decimal_type": "must be a number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
}


def explain(error: ValidationError, model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Each problem's dotted key, which is empty for the table as a whole, and its cause."""
    if error.error_count() > _MOST_FAULTS:
        yield "", f"has {error.error_count():,} wrong values, which are too many to list"
        return
    found = error.errors(include_url=False)
    for problem in found:
        kind, path = problem["type"], problem["loc"]
        if kind == "too_short" and any(p["loc"][:-1] == path for p in found):
            continue  # only short because its items were refused
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path)[1:]
        if kind == "missing":
            cause = "is missing"
        elif kind == "extra_forbidden":
            cause = f"unknown key; {suggest(str(path[-1]), _keys_at(model, path[:-1]))}"
        elif kind == "value_error":
            cause = problem["msg"].removeprefix("Value error, ")
        else:
            rule = _CAUSES.get(kind) or problem["msg"].replace("Input should", "must")
            cause = f"{rule}, not {shown(problem['input'])}"
        yield key, cause


def shown(value: Any) -> str:
    """A value as an error quotes it."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}…"


def leaves(annotation: Any) -> Iterator[Any]:
    """An annotation and everything nested in it."""
    yield annotation
    for argument in get_args(annotation):
        yield from leaves(argument)


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The first model that an annotation mentions."""
    models = (t for t in leaves(annotation) if isinstance(t, type) and issubclass(t, BaseModel))
    return next(models, None)


def _keys_at(model: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    for part in path:
        if field := model.model_fields.get(str(part)):
            model = model_in(field.annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]
