"""The base of every config section, and the limits on what a stream may be."""

from functools import cache
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

MAX_CHANNELS = 1024
MAX_RATE_HZ = 32768.0


class Settings(BaseModel):
    """A stage's own few settings: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_letter_case(cls, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        return _spellings(cls, info.field_name).get(value.casefold(), value)


def choices(annotation: Any) -> list[Any]:
    """Return the values that the `Literal`s in a field's type allow."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


@cache
def _spellings(model: type[BaseModel], key: str) -> dict[str, str]:
    allowed = choices(model.model_fields[key].annotation)
    return {choice.casefold(): choice for choice in allowed if isinstance(choice, str)}
