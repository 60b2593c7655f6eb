"""The `[source]` keys of a BrainFlow board."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from drivers.settings import MAX_RATE_HZ, Settings
from drivers.source_settings import ActiViewKeys


class Connection(Settings):
    """Passed to BrainFlow under the same names. Its documentation says which a board needs."""

    serial_port: str = Field(default="", description='The port of the board\'s dongle, as "COM3".')
    mac_address: str = Field(default="", description="The board's Bluetooth address.")
    serial_number: str = Field(default="", description="The board's serial number or name.")
    ip_address: str = Field(default="", description="The board's network address.")
    ip_port: int = Field(default=0, ge=0, le=65535, description="The board's network port.")
    ip_protocol: int = Field(default=0, ge=0, le=2, description="1 for UDP, or 2 for TCP.")
    timeout: int = Field(default=0, ge=0, le=600, description="Seconds to search for the board.")
    other_info: str = Field(default="", description="Whatever else BrainFlow needs for the board.")
    file: str = Field(default="", description="The file that the playback board plays.")


class BrainFlowSettings(Connection):
    board: str | int = Field(
        default="", description='BrainFlow\'s name or number for the board, such as "cyton-daisy".'
    )
    master_board: str | int = Field(
        default="", description="The board that the playback or streaming board stands for."
    )
    setup: tuple[str, ...] = Field(
        default=(), description="Commands for BrainFlow's config_board, sent before streaming."
    )
    channels: str | tuple[str, ...] = Field(
        default="auto",
        description="The labels of the board's first EEG channels; auto takes BrainFlow's names.",
    )
    rate: Annotated[float, Field(ge=1, le=MAX_RATE_HZ)] | Literal["auto"] = Field(
        default="auto", description="The board's rate, if `setup` has changed it."
    )
    unit: Literal["auto", "V", "mV", "uV", "nV"] = Field(
        default="auto", description="The unit of the board's EEG, if it is not the usual one."
    )

    @field_validator("channels")
    @classmethod
    def _auto_or_as_for_actiview(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        return value if value == "auto" else ActiViewKeys(channels=value).channels
