"""The `[participant]` section."""

from pydantic import Field

from drivers.settings import Settings


class ParticipantSettings(Settings):
    """Who is in the chair."""

    id: str = Field(default="", max_length=200, coerce_numbers_to_str=True)
