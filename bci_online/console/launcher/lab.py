"""The lab's set-up, as this computer remembers it, and the options that it stands for."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
import typer
from pydantic import BaseModel, Field, ValidationError

from bci_online.config.load import load_config, preset_names
from bci_online.config.schema import Config
from bci_online.storage.starter import STARTER
from drivers.errors import InputError

STARTER_PRESET = "motor-imagery-adaptive"
# These name a task's classes, so they hold only for a task or a model that has the class.
BY_CLASS = ("events.classes.", "commands.codes.")

Keys = dict[str, Any]  # dotted config keys; None puts a key back to its default


class Lab(BaseModel):
    """`keys` holds only what was chosen in the window, and is laid over the task or the model."""

    data_folder: Path = Field(default_factory=lambda: Path.home() / "bci-online-data")
    bids_folder: Path | None = None
    anonymise: bool = False
    task: str | None = None  # a preset or a config file; None is the starter's own task
    starter: str = STARTER
    trials: int = 0  # 0 is the whole protocol
    own_cues: bool = True
    keys: Keys = {}

    @classmethod
    def remembered(cls) -> "Lab | None":
        try:
            return cls.model_validate_json(_memory().read_text("utf-8-sig"))
        except FileNotFoundError:
            return None
        except (OSError, UnicodeError, ValidationError) as error:
            raise InputError(f"The set-up in {_memory()} is damaged. Set it up again.") from error

    def remember(self) -> None:
        draft = _memory().with_suffix(".draft")
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(self.model_dump_json(indent=2), "utf-8")
        draft.replace(_memory())

    @property
    def bids_root(self) -> Path:
        return self.bids_folder or self.data_folder.parent / f"{self.data_folder.name}-bids"

    @property
    def config_file(self) -> str | None:
        """A model carries its own preset, so only a file of the lab's is laid over one."""
        return None if self.task in preset_names() else self.task

    def config(self, overrides: Sequence[str] = ()) -> Config:
        return load_config(self.task or STARTER_PRESET, [*self.overrides(), *overrides])

    def overrides(self, classes: Collection[str] | None = None) -> list[str]:
        """Return the keys as `--set` takes them. `classes` are those of the model, if any."""
        return as_overrides(
            {
                key: value
                for key, value in self.keys.items()
                if classes is None or not key.startswith(BY_CLASS) or key.split(".")[2] in classes
            }
        )


def as_overrides(keys: Mapping[str, Any]) -> list[str]:
    return [
        f"{key}=" + ("" if value is None else tomli_w.dumps({"_": value})[4:].strip())
        for key, value in keys.items()
    ]


def _memory() -> Path:
    folder = os.environ.get("BCI_ONLINE_SETTINGS") or typer.get_app_dir("bci-online")
    return Path(folder) / "launcher.json"
