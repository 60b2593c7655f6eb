"""A config section that chooses a part, and gains that part's keys."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import to_jsonable_python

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

    @classmethod
    def passed_on(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return what holds on when another part is chosen: the shared keys that a user set."""
        try:
            former = find(cls.part_kind, cls.chosen_in(table)).Settings.model_fields
        except InputError:
            former = {}
        fields = {key: former.get(key, field) for key, field in cls.model_fields.items()}
        return {
            key: value
            for key, value in table.items()
            if key in fields
            and fields[key].annotation == cls.model_fields[key].annotation
            and value != to_jsonable_python(fields[key].default, serialize_unknown=True)
        }

    @model_validator(mode="wrap")
    @classmethod
    def _take_the_parts_keys(
        cls, table: Any, handler: Callable[[Any], Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(table, dict):
            return handler(table)
        try:
            part = find(cls.part_kind, cls.chosen_in(table))
        except InputError as error:
            stored = (info.context or {}).get("stored", ())
            if not (
                isinstance(error, MissingPartError)
                and (cls.part_kind, cls.chosen_in(table)) in stored
            ):
                raise _invalid({cls.chooser: str(error)}) from None
            own = table
        else:
            valid = [*cls.model_fields, *part.Settings.model_fields]
            if unknown := {key: unknown_key(key, valid) for key in table if key not in valid}:
                raise _invalid(unknown)
            own = {cls.chooser: part.name}
            if not issubclass(cls, part.Settings):
                # Plain values, so that a config can be stored and sent without the part's classes.
                own |= _settings_of(part, table).model_dump(mode="json", exclude_none=True)
        try:
            return handler(table | own)
        except ValidationError as error:
            # A part may give a shared key a meaning of its own, such as port = "COM3".
            taken = own.keys() & {each["loc"][0] for each in error.errors() if each["loc"]}
            section = handler({k: v for k, v in (table | own).items() if k not in taken})
            assert section.__pydantic_extra__ is not None
            section.__pydantic_extra__.update({key: own[key] for key in taken})
            return section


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
