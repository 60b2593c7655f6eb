"""From a preset or a file, with `extends` and `--set`, to a validated config."""

import logging
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bci_online.config.schema import Config
from drivers.errors import InputError
from drivers.toml_file import read_toml, validated

log = logging.getLogger(__name__)

# Found by path: a lab's own script folder may well hold another package called `configs`.
PRESET_FOLDER = Path(__file__).parents[2] / "configs"
DEFAULT_PRESET = "motor-imagery"
MAX_EXTENDS = 8

Table = dict[str, Any]
ConfigLike = Config | str | Path

# A file that gives one of these tables replaces it; every other table is merged key by key.
_REPLACED = {("events", "classes"), ("commands", "codes")}


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESET_FOLDER.glob("*.toml"))


def load_config(config: ConfigLike | None = None, overrides: Sequence[str] | None = ()) -> Config:
    """Load a preset by name or a TOML file, then apply `section.key=value` overrides."""
    return overlay({}, DEFAULT_PRESET if config is None else config, overrides)


def overlay(base: Table, config: ConfigLike | None, overrides: Sequence[str] | None) -> Config:
    """Validate `base` with the keys of `config`, and then the overrides, laid over it."""
    table, origin = _merge(base, {}), "--set"
    if isinstance(config, Config):
        table = as_table(config)
    elif config is not None:
        table = _merge(table, _read_chain(_locate(str(config), Path()), ()))
        origin = f"{config} with --set" if overrides else str(config)
    for override in overrides or ():
        _apply(table, override)
    return validated(Config, table, origin)


def as_table(config: Config) -> Table:
    """Return every value, defaults too, so that a stored config outlives a change of default."""
    return config.model_dump(mode="json", exclude_none=True)


def as_toml(config: Config) -> str:
    return tomli_w.dumps(as_table(config))


def _locate(name: str, folder: Path) -> Path:
    if name in preset_names():
        return PRESET_FOLDER / f"{name}.toml"
    try:
        if (folder / name).is_file():
            return folder / name
    except OSError:  # a name too long to be a path
        pass
    raise InputError(
        f"{name} is neither a config file nor a preset. Presets: {', '.join(preset_names())}."
    )


def _read_chain(path: Path, children: tuple[Path, ...]) -> Table:
    if path.resolve() in children or len(children) > MAX_EXTENDS:
        raise InputError(
            f"`extends` in {path} forms a loop or a chain of over {MAX_EXTENDS} files. "
            "Let it end at a preset."
        )
    table = read_toml(path)
    if not table:
        log.warning("%s sets no key, so it changes nothing.", path)
    if isinstance(version := table.get("format_version"), int) and version > 1:
        raise InputError(
            f"{path} has format_version {version}, and this release reads 1. Upgrade bci-online."
        )
    _anchor_protocol(table, path.parent)
    parent = table.pop("extends", None)
    if parent is None:
        return table
    if not isinstance(parent, str):
        raise InputError(f"`extends` in {path} is {parent!r}. Give one preset's name or one path.")
    return _merge(_read_chain(_locate(parent, path.parent), (*children, path.resolve())), table)


def _anchor_protocol(table: Table, folder: Path) -> None:
    """Make a protocol file's path relative to the config that names it."""
    protocol = table.get("protocol")
    if isinstance(protocol, dict) and str(protocol.get("name")).endswith(".toml"):
        protocol["name"] = str((folder / protocol["name"]).absolute())


def _merge(base: Table, changes: Table, path: tuple[str, ...] = ()) -> Table:
    merged: Table = {}
    for key, value in (base | changes).items():
        if isinstance(value, dict):
            inherits = isinstance(base.get(key), dict) and (*path, key) not in _REPLACED
            value = _merge(base[key] if inherits else {}, value, (*path, key))
        merged[key] = value
    return merged


def _apply(table: Table, override: str) -> None:
    dotted, equals, text = override.partition("=")
    *sections, key = (part.strip() for part in dotted.split("."))
    if not (equals and sections and key):
        raise InputError(f"--set {override} is not of the form section.key=value.")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {override}: {section} is a value, not a section.")
    try:
        table[key] = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # Shells eat quotes, so a bare word is text, and so is each bare word of a list.
        text = text.strip()
        is_list = text.startswith("[") and text.endswith("]")
        table[key] = [item.strip() for item in text[1:-1].split(",")] if is_list else text
