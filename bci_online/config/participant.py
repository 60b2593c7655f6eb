"""The `[participant]` section."""

import unicodedata
from typing import Literal

from pydantic import Field

from drivers.settings import Settings


class ParticipantSettings(Settings):
    """Who is in the chair."""

    id: str = Field(
        default="",
        max_length=200,
        coerce_numbers_to_str=True,
        description="The participant's code, in which letter case does not matter.",
    )
    affected_side: Literal["left", "right", "both", ""] = Field(
        default="", description="The side of the body under treatment, for the progress report."
    )


def person_key(participant: str) -> str:
    """Return what two spellings of one participant's code share, such as `p02` and `P02`."""
    return unicodedata.normalize("NFKC", participant).strip().casefold()
