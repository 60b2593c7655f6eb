"""The rows of a comparison: configs x decoder kinds x adaptation methods."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bci_online.config.load import DEFAULT_PRESET, load_config
from bci_online.config.schema import Config
from drivers.errors import InputError
from drivers.parts import registry

CUE_MARK = "+cue"


class Row(NamedTuple):
    """One thing to be scored. `config` is what `calibrate` and `replay` would be given."""

    pipeline: str
    method: str
    label: str  # as short as the comparison allows
    config: Config

    @property
    def saw_cue(self) -> bool:
        return self.method.endswith(CUE_MARK)

    @property
    def is_assisted(self) -> bool:
        """Whether the cue goes to assisted feedback, which runs beside the config's own method."""
        return self.config.feedback.mode == "assisted"

    @property
    def is_unadapted(self) -> bool:
        return not self.saw_cue and not self.config.adaptation.part.adapts

    @property
    def needs_no_cues(self) -> bool:
        return self.config.adaptation.part.cue_less == self.method


def make_rows(
    configs: Sequence[str], decoders: str | None, methods: str | None, overrides: Sequence[str]
) -> list[Row]:
    """Apply the flags of the same names. The cue-blind rows come first."""
    configs = list(dict.fromkeys(configs)) or [DEFAULT_PRESET]
    for each in configs:  # a config may name the file that a part is in
        with suppress(InputError):
            load_config(each)
    chosen = [] if methods is None else _names("--methods", methods, _methods())
    overrides, own = _own_keys("adaptation", [m.removesuffix(CUE_MARK) for m in chosen], overrides)
    pipelines = _pipelines(configs, decoders, overrides)
    if len({frozenset(config.events.classes) for config in pipelines.values()}) > 1:
        raise InputError(
            "The configs have different [events.classes], so their accuracies cannot be "
            "compared. Give them the same classes, or evaluate each alone."
        )
    rows = []
    for name, config in pipelines.items():
        for method in dict.fromkeys(chosen or _usual_methods(config)):
            label = method if len(pipelines) == 1 else f"{name}: {method}"
            rows.append(Row(name, method, label, _with_method(config, method, own)))
    return sorted(rows, key=lambda row: row.saw_cue)


def _having(trait: str) -> list[str]:
    """Return the adaptation methods with a trait. One that does not load fails only if chosen."""
    found = []
    for name in registry.names("adaptation"):
        with suppress(InputError):
            found += [name] * bool(getattr(registry.find("adaptation", name), trait))
    return found


def _methods() -> list[str]:
    given_the_cue = (name + CUE_MARK for name in _having("has_cue_seeing_form"))
    return [*registry.names("adaptation"), *given_the_cue]


def _usual_methods(config: Config) -> list[str]:
    assisting = _having("assists")[:1] if config.feedback.mode == "assisted" else []
    return [*_having("baseline"), config.adaptation.method, *(m + CUE_MARK for m in assisting)]


def _own_keys(
    kind: registry.Kind, names: Sequence[str], overrides: Sequence[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Split the overrides: those for all rows, and by part those of its own `Settings`."""
    shared = Config.model_fields[kind].annotation.model_fields  # type: ignore[union-attr]
    own: dict[str, list[str]] = {}
    for name in names:
        fields = registry.find(kind, name).Settings.model_fields.keys() - shared.keys()
        paths = ((each, each.partition("=")[0].strip().split(".")) for each in overrides)
        own[name] = [each for each, path in paths if path[:2] in ([kind, key] for key in fields)]
    return [each for each in overrides if not any(each in its for its in own.values())], own


def _pipelines(
    configs: list[str], decoders: str | None, overrides: Sequence[str]
) -> dict[str, Config]:
    stems = [Path(config).stem for config in configs]
    names = dict(zip(stems if len(set(stems)) == len(stems) else configs, configs, strict=True))
    if decoders is None:
        return {name: load_config(config, overrides) for name, config in names.items()}
    kinds = _names("--decoders", decoders, registry.names("decoder"))
    overrides, own = _own_keys("decoder", kinds, overrides)
    return {
        kind if len(names) == 1 else f"{name}/{kind}": load_config(
            config, [*overrides, f"decoder.kind={kind}", *own[kind]]
        )
        for name, config in names.items()
        for kind in kinds
    }


def _with_method(config: Config, method: str, own: dict[str, list[str]]) -> Config:
    name = method.removesuffix(CUE_MARK)
    if name != method and registry.find("adaptation", name).assists:
        return load_config(config, ["feedback.mode=assisted"])
    changes = [f"adaptation.method={name}", "feedback.mode=decoded", *own.get(name, ())]
    return load_config(config, changes)


def _names(flag: str, text: str, known: Sequence[str]) -> Sequence[str]:
    spellings = {name.casefold(): name for name in known}
    names = [name.strip().casefold() for name in text.split(",")]
    if names == ["all"]:
        return known
    if unknown := [name for name in names if name not in spellings]:
        raise InputError(f"{flag} names {unknown[0]!r}. Choose from {', '.join(known)}, or all.")
    return [spellings[name] for name in names]
