"""A session's scores, worked out from what it wrote."""

from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from bci_online.adaptation.sham import sham_hit_rate
from bci_online.config.schema import Config
from bci_online.decoding.chance import chance_threshold
from bci_online.session.engine import Engine
from bci_online.session.evidence_summary import summarise_evidence
from bci_online.session.past import Past
from bci_online.storage.model import Model
from bci_online.storage.session_folder import FORMAT_VERSION, SessionFolder, TrialRow
from drivers.errors import InputError

Summary = dict[str, Any]

_CAUSES = {"gap": "a gap in the signal", "incomplete": "the end of the signal"}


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
        "refits": _refits(config),
        "accuracy": hit_rate("decoded"),
        "unadapted_accuracy": hit_rate("unadapted"),
        "recentred_accuracy": hit_rate("recentred") if all(r.recentred for r in scored) else None,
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
    return summary | summarise_evidence(folder.path, config)


def closing_summary(
    folder: SessionFolder,
    config: Config,
    engine: Engine | None,
    counts: Past,
    *,
    planned: int | None,
    decoder_overruns: int = 0,
    error: str | None = None,
    stopped_early: str | None = None,
) -> Summary:
    """Return the whole of summary.json, over every part of the session."""
    summary = summarise(folder, config, engine.model if engine else None)
    parts = [folder.description(part) for part in range(1, folder.n_parts + 1)]
    if engine and engine.outputs.state().output:
        summary["commands"] = {"sent": counts.sent, "withheld": counts.withheld}
    if engine and engine.adaptation_failure:
        summary["adaptation_failure"] = engine.adaptation_failure
    return summary | {
        "simulated": any(part.simulated for part in parts),
        "parts": max(len(parts), len(parts[0].recordings)),
        "cues": max(counts.trials, summary["trials"]),
        "trials_planned": planned,
        "nothing_scored": _why_unscored(folder, config, summary, planned) if engine else None,
        "duration_s": round(counts.duration_s, 3),
        "samples_lost": counts.samples_lost,
        "gaps": counts.gaps,
        "decoder_overruns": decoder_overruns,
        "codes_lost": sum(not row["delay_ms"] for row in folder.rows("triggers.tsv")),
        "interruptions": list(counts.interruptions),
        "stopped_early": stopped_early,
        "error": error,
    }


def all_warmup(n_trials: int, config: Config) -> str | None:
    """Return why a session of this length cannot score a trial, if that is certain."""
    warmup = config.adaptation.warmup_trials
    if not 0 < n_trials <= warmup:
        return None
    return (
        f"The first {warmup} trials are the warm-up, and this session has only {n_trials}. Give it "
        "more trials, replay several runs as one session (bci-online replay RUN1 RUN2 ...), or "
        "lower adaptation.warmup_trials."
    )


def _why_unscored(
    folder: SessionFolder, config: Config, summary: Summary, planned: int | None
) -> str | None:
    if summary["scored"]:
        return None
    rows = folder.trials()
    if not rows:
        expected = ", ".join(f"{name}={key}" for key, name in config.events.cues().items())
        return f"No cue arrived. The config expects {expected}; session.log lists what did."
    if reason := all_warmup(len(rows), config):
        warmup = config.adaptation.warmup_trials
        was_enough = (planned or 0) > warmup
        return f"It ended within its warm-up of {warmup} trials." if was_enough else reason
    causes = Counter(
        _CAUSES.get(row.status) or f"an artifact ({row.artifact})"
        for row in rows
        if row.status != "warmup"
    )
    listed = ", ".join(f"{count} to {cause}" for cause, count in causes.most_common(3))
    return f"Every trial after the warm-up was lost: {listed}."


def _refits(config: Config) -> bool | None:
    """None where the method is a part that this computer lacks."""
    with suppress(InputError):
        return bool(config.adaptation.part.refits)
    return None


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
