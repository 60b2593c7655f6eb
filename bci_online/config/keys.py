"""Every config key with its default and meaning, read from the schema and the parts.

`python -m bci_online.config.keys` writes the manual's key reference.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from bci_online.config.schema import SECTIONS
from drivers.parts.registry import BUILT_IN, entries, find
from drivers.parts.section import PartSection
from drivers.settings import choices

REFERENCE = Path("docs/reference/keys.md")
_HEADING = """\
# Config keys

`python -m bci_online.config.keys` writes this page from the schema. A preset may change a default.
[Configuration](configuration.md) explains files, presets and `--set`.
"""


class Key(NamedTuple):
    name: str  # dotted, for a key of a sub-table
    default: Any  # None: it has none
    meaning: str
    choices: list[Any]


def keys_of(model: type[BaseModel], prefix: str = "") -> Iterator[Key]:
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys_of(field.annotation, f"{prefix}{name}.")
        else:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            meaning, allowed = field.description or "", choices(field.annotation)
            yield Key(prefix + name, to_jsonable_python(default), meaning, allowed)


def inline(value: Any) -> str:
    """Write a value as TOML on one line. Apart from tables, JSON is valid TOML."""
    if isinstance(value, dict):
        pairs = (f"{inline(k)} = {inline(v)}" for k, v in value.items() if v is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def reference() -> str:
    lines, sections = [_HEADING], dict[str, str]()  # where each row stands first
    for name, model in SECTIONS.items():
        lines += [f"## {name}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        repeated: dict[str, list[str]] = {}
        for key in _with_built_in_parts(model):
            if (first := sections.setdefault(row := _row(key), name)) == name:
                lines.append(row)
            else:
                repeated.setdefault(first, []).append(f"`{key.name}`")
        for first, keys in repeated.items():
            lines.append(f"| {', '.join(keys)} | | As in [{first}](#{first}). |")
        lines.append("")
    return "\n".join(lines)


def _with_built_in_parts(model: type[BaseModel]) -> Iterator[Key]:
    if not issubclass(model, PartSection):
        yield from keys_of(model)
        return
    names = [entry.name for entry in entries(model.part_kind) if entry.origin == BUILT_IN]
    shared = {key.name: key for key in keys_of(model)}
    yield shared.pop(model.chooser)._replace(choices=names)
    yield from shared.values()
    owners: dict[str, tuple[Key, list[str]]] = {}
    for name in names:
        for key in keys_of(find(model.part_kind, name).Settings):
            if key.name not in shared and key.name != model.chooser:
                owners.setdefault(repr(key), (key, []))[1].append(f"`{name}`")
    for key, parts in owners.values():
        yield key._replace(meaning=f"For {', '.join(parts)}: {key.meaning}")


def _row(key: Key) -> str:
    default = "" if key.default is None else f"`{inline(key.default)}`"
    unsaid = any(str(choice) not in key.meaning for choice in key.choices)
    allowed = f" Choices: {', '.join(f'`{each}`' for each in key.choices)}." if unsaid else ""
    cells = (f"`{key.name}`", default, key.meaning + allowed)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    REFERENCE.write_text(reference(), "utf-8", newline="\n")
