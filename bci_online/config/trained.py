"""The config of a session: the model's own, with the changes that leave its training valid."""

from collections.abc import Sequence

from bci_online.config.load import ConfigLike, as_table, overlay
from bci_online.config.schema import Config
from bci_online.streaming.plan import SignalPlan
from drivers.errors import InputError

_TRAINED_SECTIONS = ("signal", "trial", "decoder")


def session_config(
    trained: Config,
    plan: SignalPlan,
    config: ConfigLike | None,
    overrides: Sequence[str] | None,
    free: Sequence[str] = ("exclude",),
) -> Config:
    """Lay `config` over the model's. `plan` has the signal defaults that calibration took.

    The `free` keys of `[signal]` may differ from the model's.
    """
    before, settled_signal = as_table(trained), plan.model_dump(mode="json")
    result = overlay(before, config, overrides)
    after = as_table(result)
    conflicts = [
        f"{section}.{key} = {value!r} (the model has {before[section].get(key, settled)!r})"
        for section in _TRAINED_SECTIONS
        for key, value in after[section].items()
        for settled in [settled_signal.get(key) if section == "signal" else None]
        if not (section == "signal" and key in free)
        and value not in (before[section].get(key), settled)
    ]
    if set(result.events.classes) != set(trained.events.classes):
        conflicts.append(
            f"events.classes names {', '.join(result.events.classes)} "
            f"(the model has {', '.join(trained.events.classes)})"
        )
    is_starter = "channels" in free
    if conflicts:
        mend = 'let it extend "motor-imagery-adaptive"' if is_starter else "calibrate again with it"
        raise InputError(
            f"The config contradicts the trained model: {'; '.join(conflicts)}. "
            f"Leave that out, or {mend}."
        )
    if result.adaptation.part.comparison_only:
        raise InputError(
            f"adaptation.method = {result.adaptation.method!r} retrains the classifier, so it is "
            "for comparison only. Use it with bci-online evaluate."
        )
    in_trained_order = {name: result.events.classes[name] for name in trained.events.classes}
    kept = {key: getattr(trained, key) for key in _TRAINED_SECTIONS}
    kept["events"] = result.events.model_copy(update={"classes": in_trained_order})
    kept["signal"] = trained.signal.model_copy(
        update={key: getattr(result.signal, key) for key in free}
    )
    kept["source"] = result.source.for_model(() if is_starter else plan.inputs, trained.source)
    return result.model_copy(update=kept)
