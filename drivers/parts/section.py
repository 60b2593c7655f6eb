"""A config section that chooses a part, and gains that part's keys."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from drivers.errors import InputError
from drivers.parts.registry import Kind, MissingPartError, find
from drivers.settings import Settings
from drivers.toml_file import unknown_key


class PartSection(Settings):
    """Its own fields hold for every part of the kind. The chosen part's are added to them.

    A stored config may name a part that is not here. Validated with that name in the context's
    "stored", the section opens as it is, and only asking for its `part` fails.
    """

    model_config = ConfigDict(extra="allow")

    part_kind: ClassVar[Kind]
    chooser: ClassVar[str] = "kind"  # the field that names the part

    @property
    def part(self) -> type[Any]:
        """The chosen part's class."""
        return find(self.part_kind, getattr(self, self.chooser))

    @property
    def part_settings(self) -> Any:
        """The values of this section, as the `Settings` that the chosen part declares."""
        return _settings_of(self.part, dict(self))

    @classmethod
    def chosen_in(cls, table: Mapping[str, Any]) -> str:
        """Return the name of the part that a table of this section chooses."""
        return str(table.get(cls.chooser, cls.model_fields[cls.chooser].default)).casefold()

    @model_validator(mode="after")
    def _take_the_parts_keys(self, info: ValidationInfo) -> Self:
        name = getattr(self, self.chooser)
        try:
            part = self.part
        except InputError as error:
            stored = (info.context or {}).get("stored", ())
            if isinstance(error, MissingPartError) and (self.part_kind, name.casefold()) in stored:
                return self
            raise _invalid({self.chooser: str(error)}) from None
        shared, extra = type(self).model_fields, self.__pydantic_extra__
        assert extra is not None
        valid = [*shared, *part.Settings.model_fields]
        if unknown := {key: unknown_key(key, valid) for key in extra if key not in valid}:
            raise _invalid(unknown)
        # As plain values, so that a config can be stored and sent without the part's classes.
        extra.update(_settings_of(part, dict(self)).model_dump(mode="json", exclude=set(shared)))
        self.__dict__[self.chooser] = part.name
        return self


def _settings_of(part: type[Any], values: Mapping[str, Any]) -> BaseModel:
    model = part.Settings
    given = {key: values[key] for key in model.model_fields if values.get(key) is not None}
    return model.model_validate(given)


def _invalid(reasons: Mapping[str, str]) -> ValidationError:
    details: Any = [
        {"type": "value_error", "loc": (key,), "input": None, "ctx": {"error": reason}}
        for key, reason in reasons.items()
    ]
    return ValidationError.from_exception_data("section", details)
