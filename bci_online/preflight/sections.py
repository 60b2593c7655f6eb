"""The amplifiers in view, and a `[source]` section that fits each."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any

from bci_online.preflight.amplifier import connect, held_warnings
from bci_online.preflight.findings import Finding
from drivers.amplifier import Found
from drivers.errors import InputError
from drivers.lsl.streams import list_streams
from drivers.parts import registry
from drivers.reader.channels import UnitError
from drivers.reader.choice import holds_markers
from drivers.source_settings import SourceSettings

_TRIAL_S = 1.0
_MOST_TRIED = 3
_NUMBERED = re.compile(r"(ch|chan|channel|eeg|a)?[ _-]?\d+", re.IGNORECASE)


def suggest_sections(source: SourceSettings, *, is_working: bool) -> Iterator[Finding]:
    """Ask the configured kind of source if it works, and otherwise every kind."""
    kinds = [source.kind] if is_working else dict.fromkeys([source.kind, *registry.names("source")])
    with ThreadPoolExecutor() as pool:
        names = pool.submit(_marker_streams)
        lists = pool.map(lambda kind: _discover(kind, source), kinds)
        found = [each for of_kind in lists for each in of_kind]
    if not (found or is_working):
        yield Finding("note", "No other amplifier is in view.")
    # That which the config names comes first.
    found.sort(key=lambda each: each.keys.get("name", source.name) != source.name)
    for number, (description, keys) in enumerate(found):
        yield Finding("note", f"Found {description}")
        lines = _tried(dict(keys), source) if number < _MOST_TRIED else _toml(keys)
        if len(markers := names.result()) == 1:
            lines += _toml({"markers": markers})
        elif markers:
            lines += [f"# {_toml({'markers': [name]})[0]}" for name in markers]
        yield Finding(
            "section", "\n".join([f"# {' '.join(description.split())}", "[source]", *lines])
        )


def _discover(kind: str, source: SourceSettings) -> list[Found]:
    """A part that cannot look, perhaps for want of its extra, has found nothing."""
    with suppress(Exception):
        section = source
        if kind != source.kind:
            section = SourceSettings.model_validate(_given(source) | {"kind": kind})
        if not section.part.simulated:
            found = section.part.discover(section.part_settings)
            return [Found(text, {"kind": kind, **keys}) for text, keys in found]
    return []


def _marker_streams() -> list[str]:
    with suppress(InputError):
        return sorted({stream.name for stream in list_streams(1.5) if holds_markers(stream)})
    return []


def _tried(keys: dict[str, Any], source: SourceSettings) -> list[str]:
    """Read a moment of a stream that describes itself, to see what else it needs."""
    if source.kind == keys["kind"] and _same(source, keys):
        keys = keys | _given(source)
    section = SourceSettings.model_validate(keys)
    if not section.part.stamped:
        return _toml(keys)
    labels: tuple[str, ...] = ()
    advice = []
    try:
        with held_warnings(), closing(connect(section)) as stream:
            labels, end_s = stream.info.channels, time.perf_counter() + _TRIAL_S
            while time.perf_counter() < end_s:
                stream.read(0.1)
    except UnitError as error:
        if error.keys and "unit" not in keys:
            return _tried(keys | dict(error.keys), source)
        advice = ["# scale = 1.0  # put the microvolts in one step here"]
    except InputError as error:
        advice = [f"# {' '.join(str(error).split())}"]
    if labels and _NUMBERED.fullmatch(labels[0]):
        advice.append(f"# channels = {json.dumps(labels)}  # put the electrodes' names here")
    return _toml(keys) + advice


def _same(source: SourceSettings, keys: Mapping[str, Any]) -> bool:
    """Whether the config says nothing against these keys."""
    return all(getattr(source, key, "") in (keys[key], "", "auto") for key in keys)


def _given(source: SourceSettings) -> dict[str, Any]:
    return SourceSettings.passed_on(source.model_dump(mode="json", exclude_none=True))


def _toml(keys: Mapping[str, Any]) -> list[str]:
    """For these values JSON is TOML too, and keeps a list on one line."""
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
