"""The commented config that `init` writes."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import BaseModel

from bci_online.config.keys import Key, inline, keys_of
from bci_online.config.load import Table, as_table, load_config, preset_names
from bci_online.config.schema import SECTIONS
from drivers.parts.registry import BUILT_IN, entries, find, names
from drivers.parts.section import PartSection

# The keys that a new lab is likely to set. Those of the chosen parts are shown too.
_LIKELY = {
    "participant": ("id",),
    "events": ("classes",),
    "signal": ("reference", "exclude"),
    "trial": ("window",),
    "adaptation": ("warmup_trials",),
    "feedback": ("mode",),
    "protocol": ("language", "runs"),
    "display": ("screen",),
    "triggers": ("serial", "device"),
}
# For keys that have no default.
_EXAMPLES: dict[str, Table] = {"protocol": {"runs": 4}, "triggers": {"serial": "COM3"}}


def starter_text(base: str, overrides: Sequence[str]) -> str:
    """Return a config that extends a preset or a file, its keys commented out unless overridden."""
    usual, chosen = as_table(load_config(base)), as_table(load_config(base, overrides))
    parent = base.casefold() if base.casefold() in preset_names() else str(Path(base).absolute())
    lines = [
        "# Settings for bci-online. Remove a # to change a key; docs/reference/keys.md lists all.",
        "format_version = 1",
        f"extends = {inline(parent)}",
    ]
    for name, model in SECTIONS.items():
        if body := list(_section(name, model, usual[name], chosen[name])):
            lines += ["", f"[{name}]", *body]
    return "\n".join(lines) + "\n"


def _section(section: str, model: type[BaseModel], usual: Table, chosen: Table) -> Iterator[str]:
    keys, shown = {key.name: key for key in keys_of(model)}, list(_LIKELY.get(section, ()))
    if issubclass(model, PartSection):
        own = {
            key.name: key for key in keys_of(find(model.part_kind, chosen[model.chooser]).Settings)
        }
        keys = own | keys
        keys[model.chooser] = keys[model.chooser]._replace(choices=names(model.part_kind))
        shown = [model.chooser, *shown, *own]
    changed = [name for name in keys if _value(chosen, name) != _value(usual, name)]
    for name in dict.fromkeys([*shown, *changed]):
        # A new part's keys differ from the old part's absent ones, though nobody has set them.
        is_set = name in changed and (name in usual or _value(chosen, name) != keys[name].default)
        value = _value(_EXAMPLES.get(section, {}) | chosen, name)
        yield from _lines(keys[name]._replace(default=value), is_set=is_set)
    if issubclass(model, PartSection):
        for entry in entries(model.part_kind):
            if entry.origin != BUILT_IN and entry.name != chosen[model.chooser]:
                yield from _keys_of_another_part(model, entry.name)


def _keys_of_another_part(model: type[PartSection], name: str) -> Iterator[str]:
    if keys := list(keys_of(find(model.part_kind, name).Settings)):
        yield f"## With {model.chooser} = {inline(name)}:"
    for key in keys:
        yield from _lines(key, is_set=False)


def _lines(key: Key, *, is_set: bool) -> Iterator[str]:
    remark = key.meaning
    if any(str(choice) not in remark for choice in key.choices):
        remark += f" Choices: {', '.join(map(str, key.choices))}."
    yield from (f"## {line}" for line in textwrap.wrap(remark.strip(), 96, break_on_hyphens=False))
    if key.default is None:
        yield f"## {key.name} ="
    else:
        yield f"{'' if is_set else '# '}{key.name} = {inline(key.default)}"


def _value(table: Table, dotted: str) -> object:
    name, _, rest = dotted.partition(".")
    return _value(table.get(name) or {}, rest) if rest else table.get(name)
