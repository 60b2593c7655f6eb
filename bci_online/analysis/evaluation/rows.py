"""The rows of a comparison: configs x decoder kinds x adaptation methods."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

from bci_online.adaptation.cue_seeing import CUE_SEEING_METHODS
from bci_online.adaptation.settings import Method
from bci_online.config.load import DEFAULT_PRESET, load_config
from bci_online.config.schema import Config
from bci_online.decoding.kinds import KINDS
from drivers.errors import InputError

CUE_MARK = "+cue"
ASSISTED = f"botda-gl{CUE_MARK}"
METHODS = (*get_args(Method), *(name + CUE_MARK for name in CUE_SEEING_METHODS))


class Row(NamedTuple):
    """One thing to be scored. `config` is what `calibrate` and `replay` would be given."""

    pipeline: str
    method: str
    label: str  # as short as the comparison allows
    config: Config

    @property
    def saw_cue(self) -> bool:
        return self.method.endswith(CUE_MARK)


def make_rows(
    configs: Sequence[str], decoders: str | None, methods: str | None, overrides: Sequence[str]
) -> list[Row]:
    """Apply the flags of the same names. The cue-blind rows come first."""
    pipelines = _pipelines(list(dict.fromkeys(configs)) or [DEFAULT_PRESET], decoders, overrides)
    if len({frozenset(config.events.classes) for config in pipelines.values()}) > 1:
        raise InputError(
            "The configs have different [events.classes], so their accuracies cannot be "
            "compared. Give them the same classes, or evaluate each alone."
        )
    rows = []
    for name, config in pipelines.items():
        usual = ["none", "ea", config.adaptation.method]
        usual += [ASSISTED] * (config.feedback.mode == "assisted")
        chosen = _names("--methods", methods, METHODS) if methods is not None else usual
        for method in dict.fromkeys(chosen):
            label = method if len(pipelines) == 1 else f"{name}: {method}"
            rows.append(Row(name, method, label, _with_method(config, method)))
    return sorted(rows, key=lambda row: row.saw_cue)


def _pipelines(
    configs: list[str], decoders: str | None, overrides: Sequence[str]
) -> dict[str, Config]:
    stems = [Path(config).stem for config in configs]
    names = dict(zip(stems if len(set(stems)) == len(stems) else configs, configs, strict=True))
    if decoders is None:
        return {name: load_config(config, overrides) for name, config in names.items()}
    return {
        kind if len(names) == 1 else f"{name}/{kind}": load_config(
            config, [*overrides, f"decoder.kind={kind}"]
        )
        for name, config in names.items()
        for kind in _names("--decoders", decoders, tuple(KINDS))
    }


def _with_method(config: Config, method: str) -> Config:
    # Assisted feedback runs beside the config's own method, as it does in a session.
    if method == ASSISTED:
        return load_config(config, ["feedback.mode=assisted"])
    changes = [f"adaptation.method={method.removesuffix(CUE_MARK)}", "feedback.mode=decoded"]
    return load_config(config, changes)


def _names(flag: str, text: str, known: Sequence[str]) -> Sequence[str]:
    names = [name.strip().lower() for name in text.split(",")]
    if names == ["all"]:
        return known
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"{flag} names {unknown[0]!r}. Choose from {', '.join(known)}, or all.")
    return names
