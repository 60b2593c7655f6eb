"""A session's scores, worked out from what it wrote."""

from collections import Counter
from typing import Any

import numpy as np

from bci_online.adaptation.sham import sham_hit_rate
from bci_online.config.schema import Config
from bci_online.decoding.chance import chance_threshold
from bci_online.storage.model import Model
from bci_online.storage.session_folder import FORMAT_VERSION, SessionFolder, TrialRow

Summary = dict[str, Any]


def summarise(folder: SessionFolder, config: Config, model: Model | None) -> Summary:
    """Return the part of summary.json that follows from the trials. Only `ok` ones are scored."""
    rows = folder.trials()
    scored = [row for row in rows if row.status == "ok"]
    latencies_ms = [row.latency_ms for row in rows if row.latency_ms is not None]

    def hit_rate(column: str) -> float | None:
        hits = sum(getattr(row, column) == row.cue for row in scored)
        return hits / len(scored) if scored else None

    summary: Summary = {
        "format_version": FORMAT_VERSION,
        "trials": len(rows),
        "scored": len(scored),
        "statuses": dict(Counter(row.status for row in rows)),
        "method": config.adaptation.method,
        "accuracy": hit_rate("decoded"),
        "unadapted_accuracy": hit_rate("unadapted"),
        "chance_threshold": chance_threshold(
            Counter(row.cue for row in scored).values(), len(config.events.classes)
        ),
        "latency_ms": {
            f"p{rank}": round(float(np.percentile(latencies_ms, rank)), 3) if latencies_ms else None
            for rank in (50, 99)
        },
    }
    if model and config.feedback.mode == "assisted":
        summary["assisted_hit_rate"] = hit_rate("feedback")
        summary["sham_hit_rate"] = _sham(folder, config, model, rows) if scored else None
    return summary


def _sham(folder: SessionFolder, config: Config, model: Model, rows: list[TrialRow]) -> float:
    return sham_hit_rate(
        model.decoder,
        model.source,
        config.adaptation,
        config.feedback,
        folder.features(len(rows))[0],
        np.array([model.classes.index(row.cue) for row in rows]),
        np.array([row.decoded is not None and not row.artifact for row in rows]),
        np.array([row.status == "ok" for row in rows]),
    )
