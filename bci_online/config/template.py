"""The commented config that `init` writes."""

import json
from collections.abc import Sequence
from typing import Any

from bci_online.config.load import as_table, load_config, preset_names
from drivers.errors import InputError

# The keys that a new lab is likely to set: a remark, and an example where there is no default.
_KEYS: dict[str, dict[str, tuple[str, Any]]] = {
    "participant": {"id": ("a code, not a name: it goes into reports", None)},
    "source": {
        "kind": ('"actiview" or "lsl"', None),
        "name": ("for LSL: the stream's name", None),
        "host": ("for ActiView: copy this and the keys below from its TCP tab", None),
        "port": ("", None),
        "rate": ("in Hz", None),
        "channels": ("a cap's name, or labels in wire order without Status", None),
        "exg": ("EXG1-EXG8 follow the cap", None),
        "status": ("Status is the frame's last channel", None),
    },
    "events": {"classes": ("a code, an annotation or marker text, or a list", None)},
    "signal": {
        "reference": ('"none", "average", or a list of channels', None),
        "exclude": ("channels to leave out", None),
    },
    "trial": {"window": ("seconds after the cue", None)},
    "adaptation": {
        "method": ('"none" turns adaptation off', None),
        "warmup_trials": ("decoded, but not scored", None),
    },
    "feedback": {"mode": ('"decoded", or "assisted" by BOTDA-GL', None)},
    "protocol": {"language": ('"en" or "es"', None), "runs": ("", 4)},
    "display": {"screen": ("the participant's screen, counted from 0", None)},
    "triggers": {
        "serial": ("with no port, cues travel as LSL markers alone", "COM3"),
        "device": ('"biosemi", "triggerbox", "arduino", ...', None),
    },
}


def starter_text(preset: str, overrides: Sequence[str]) -> str:
    """Return a config whose keys show the preset's values, commented out unless overridden."""
    if preset not in preset_names():
        raise InputError(f"There is no preset {preset}. Use {', '.join(preset_names())}.")
    usual, chosen = as_table(load_config(preset)), as_table(load_config(preset, overrides))
    lines = [
        "# Settings for bci-online. Remove a # to change a key; docs/configuration.md lists all.",
        "format_version = 1",
        f'extends = "{preset}"',
    ]
    for section, values in chosen.items():
        if not isinstance(values, dict):
            continue
        changed = {key: ("", None) for key in values if values[key] != usual[section].get(key)}
        if keys := changed | _KEYS.get(section, {}):
            lines += ["", f"[{section}]"]
        for key, (remark, example) in keys.items():
            line = f"{'' if key in changed else '# '}{key} = {_inline(values.get(key, example))}"
            lines.append(f"{line:30}  # {remark}" if remark else line)
    return "\n".join(lines) + "\n"


def _inline(value: Any) -> str:
    """Write a value on one line. Apart from tables, JSON is valid TOML."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_inline(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
