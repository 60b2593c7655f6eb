"""From a preset or a file, with `extends` and `--set`, to a validated config."""

import logging
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bci_online.config.schema import SECTIONS, Config
from drivers.errors import InputError
from drivers.parts.registry import add_files
from drivers.parts.section import PartSection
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
_PART_SECTIONS = {name: each for name, each in SECTIONS.items() if issubclass(each, PartSection)}


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESET_FOLDER.glob("*.toml"))


def load_config(config: ConfigLike | None = None, overrides: Sequence[str] | None = ()) -> Config:
    """Load a preset by name or a TOML file, then apply `section.key=value` overrides."""
    return overlay({}, DEFAULT_PRESET if config is None else config, overrides)


def overlay(base: Table, config: ConfigLike | None, overrides: Sequence[str] | None) -> Config:
    """Validate a stored `base` with the keys of `config`, and then the overrides, laid over it."""
    table, origin = _merge(base, {}), "--set"
    if isinstance(config, Config):
        table = base = as_table(config)
    elif config is not None:
        table = _merge(table, _read_chain(_locate(str(config), Path()), ()))
        origin = f"{config} with --set" if overrides else str(config)
    for override in sorted(overrides or (), key=_sets_no_chooser):
        table = _apply(table, override)
    return _config_of(table, origin, stored=base)


def load_part_files(config: ConfigLike | None) -> None:
    """Load the files that a config names under `parts`, without validating the rest."""
    # An empty file is left to `overlay`, so that it is warned of once.
    if isinstance(config, str | Path) and read_toml(path := _locate(str(config), Path())):
        _read_chain(path, ())


def stored_config(table: Table, origin: str) -> Config:
    """Validate the config of a model or a session folder, which may be someone else's.

    It names no file that is then read or run. A part that is not here fails only when it is used.
    """
    _check_version(table, origin)
    return _config_of(table, origin, stored=table)


def as_table(config: Config) -> Table:
    """Return every value, defaults too, so that a stored config outlives a change of default."""
    return config.model_dump(mode="json", exclude_none=True)


def as_toml(config: Config) -> str:
    return tomli_w.dumps(as_table(config))


def _config_of(table: Table, origin: str, *, stored: Table) -> Config:
    config = validated(Config, table, origin, stored=_chosen_parts(stored))
    signal = config.signal
    reference = () if isinstance(signal.reference, str) else signal.reference
    return config.needing((*(signal.channels or ()), *signal.exclude, *reference))


def _locate(name: str, folder: Path) -> Path:
    if name.casefold() in preset_names():
        return PRESET_FOLDER / f"{name.casefold()}.toml"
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
    _check_version(table, str(path))
    if "parts" in table:
        _add_part_files(table.pop("parts"), (*children, path))
    _anchor_protocol(table, path.parent)
    parent = table.pop("extends", None)
    if parent is None:
        return table
    if not isinstance(parent, str):
        raise InputError(f"`extends` in {path} is {parent!r}. Give one preset's name or one path.")
    return _merge(_read_chain(_locate(parent, path.parent), (*children, path.resolve())), table)


def _check_version(table: Table, origin: str) -> None:
    if isinstance(version := table.get("format_version"), int) and version > 1:
        raise InputError(
            f"{origin} has format_version {version}, and this release reads 1. Upgrade bci-online."
        )


def _add_part_files(files: object, chain: tuple[Path, ...]) -> None:
    config = chain[-1]
    files = [files] if isinstance(files, str) else files
    if not (isinstance(files, list) and all(isinstance(each, str) for each in files)):
        raise InputError(
            f'`parts` in {config} is {files!r:.80}. Give a list, as in ["my_part.py"].'
        )
    if stored := [each for each in chain if each.with_name("session.json").exists()]:
        raise InputError(
            f"{stored[0]} is in a session folder, and a session folder never makes code load. "
            f"If you trust {', '.join(files)}, name it under `parts` in a config of your own."
        )
    add_files(config.parent / each for each in files)


def _chosen_parts(table: Table) -> set[tuple[str, str]]:
    return {
        (section.part_kind, section.chosen_in(table[name]))
        for name, section in _PART_SECTIONS.items()
        if isinstance(table.get(name), dict)
    }


def _inherited(base: Table, changes: Table, path: tuple[str, ...]) -> Table:
    """Return the keys of `base` that hold on. Those of a part go when another is chosen."""
    if path in _REPLACED:
        return {}
    section = _PART_SECTIONS.get(".".join(path))
    if (
        section
        and section.chooser in base
        and section.chosen_in(base | changes) != section.chosen_in(base)
    ):
        return section.passed_on(base)
    return base


def _anchor_protocol(table: Table, folder: Path) -> None:
    """Make a protocol file's path relative to the config that names it."""
    protocol = table.get("protocol")
    if isinstance(protocol, dict) and str(protocol.get("name")).endswith(".toml"):
        protocol["name"] = str((folder / protocol["name"]).absolute())


def _merge(base: Table, changes: Table, path: tuple[str, ...] = ()) -> Table:
    merged: Table = {}
    for key, value in (base | changes).items():
        if isinstance(value, dict):
            before = base.get(key)
            kept = _inherited(before, value, (*path, key)) if isinstance(before, dict) else {}
            value = _merge(kept, value, (*path, key))
        merged[key] = value
    return merged


def _sets_no_chooser(override: str) -> bool:
    """Sorts the choice of a part before that part's keys, which the choice would drop."""
    dotted = override.partition("=")[0].replace(" ", "")
    return all(dotted != f"{name}.{each.chooser}" for name, each in _PART_SECTIONS.items())


def _apply(table: Table, override: str) -> Table:
    dotted, equals, text = override.partition("=")
    *sections, key = (part.strip() for part in dotted.split("."))
    if not (equals and sections and key):
        raise InputError(f"--set {override} is not of the form section.key=value.")
    value = _parse_value(text)
    if text.strip() and not _sets_no_chooser(override) and isinstance(table.get(sections[0]), dict):
        return _merge(table, {sections[0]: {key: value}})
    inner = table
    for section in sections:
        inner = inner.setdefault(section, {})
        if not isinstance(inner, dict):
            raise InputError(f"--set {override}: {section} is a value, not a section.")
    if text.strip():
        inner[key] = value
    else:  # nothing after the = restores the key's default
        inner.pop(key, None)
    return table


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # Shells eat quotes, so a bare word is text, and so is each bare word of a list.
        text = text.strip()
        is_list = text.startswith("[") and text.endswith("]")
        return [item.strip() for item in text[1:-1].split(",")] if is_list else text
