"""The facts that let a reader reproduce a result."""

from bci_online.analysis.report.page import listed, percent
from bci_online.storage.model import Model


def model_rows(model: Model) -> list[tuple[str, str]]:
    config, plan, result = model.config, model.plan, model.calibration
    reference = plan.reference if isinstance(plan.reference, str) else listed(plan.reference)
    rows = [
        ("Decoder", f"{config.decoder.kind}, {model.source.features.shape[1]} features"),
        ("Channels", f"{listed(plan.channels)}; reference {reference}"),
        ("Bands", ", ".join(f"{low:g}-{high:g}" for low, high in plan.bands) + " Hz"),
        ("Window", "{:g} to {:g} s after the cue".format(*config.trial.window)),
    ]
    if result.recordings:
        scores = (
            f"{sum(result.trials.values())} trials; cross-validated accuracy "
            f"{percent(result.accuracy)}, chance threshold {percent(result.chance_threshold)}"
        )
        rows += [("Calibrated on", listed(result.recordings)), ("Calibration", scores)]
    else:
        rows.append(("Calibration", "None of this participant"))
    if model.population:
        rows.append((f"Pretrained on {result.people} people", model.population))
    return rows
