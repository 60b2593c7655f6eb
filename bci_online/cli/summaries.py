"""What a finished job prints: its figures first, then where its report is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bci_online.cli.reports import calibration_report, session_report
from bci_online.storage.model import Model
from bci_online.storage.session_folder import SessionFolder
from drivers.errors import InputError, RunError

Row = tuple[str, str]

_NAME_WIDTH = 26


def print_calibration(model: Model, path: Path, recordings: Sequence[Path]) -> None:
    result = model.calibration
    counts = ", ".join(f"{name} {count}" for name, count in result.trials.items())
    bad = ", ".join(
        f"{name} ({state}{', kept' if name in model.plan.inputs else ', left out'})"
        for name, state in result.bad_channels.items()
    )
    _print_rows(
        ("Pipeline", f"{model.config.decoder.kind} on {len(model.plan.channels)} channels"),
        ("Trials", f"{counts}; {result.rejected} rejected"),
        ("Cross-validated accuracy", f"{result.accuracy:.3f} ({result.folds} folds in time order)"),
        ("Chance threshold", f"{result.chance_threshold:.3f}"),
        ("Bad channels", bad or "none"),
        ("Model", str(path)),
    )
    if report := calibration_report(model, path, recordings):
        _print_rows(("Report", str(report)))


def print_session(summary: dict[str, Any], folder: Path) -> None:
    report = session_report(folder)  # first, because a held terminal blocks `print`
    rows = [*_course_rows(summary), *_score_rows(summary), *_evidence_rows(summary)]
    if commands := summary.get("commands"):
        rows.append(("Commands", f"{commands['sent']} sent, {commands['withheld']} withheld"))
    if (latency := summary["latency_ms"])["p50"] is not None:
        rows.append(("Latency", f"median {latency['p50']:.2f} ms, p99 {latency['p99']:.2f} ms"))
    rows.append(("Samples lost", f"{summary['samples_lost']} in {summary['gaps']} gaps"))
    if summary["codes_lost"]:
        rows.append(("Trigger codes lost", str(summary["codes_lost"])))
    rows.append(("Session folder", str(folder)))
    if report:
        rows.append(("Report", str(report)))
    if SessionFolder(folder).can_resume():
        rows.append(("To go on", f'bci-online run --resume "{folder}"'))
    _print_rows(*rows)


@contextmanager
def summary_even_on_a_fault(folder: Path) -> Iterator[None]:
    """Print the summary of the session that the body runs."""
    session, earlier = SessionFolder(folder), None
    with suppress(InputError, OSError):
        earlier = session.summary()
    try:
        yield
    except RunError:
        with suppress(InputError):
            if (summary := session.summary()) and summary != earlier:
                print_session(summary, folder)
        raise
    print_session(session.summary() or {}, folder)


def _course_rows(summary: dict[str, Any]) -> Iterator[Row]:
    if summary.get("simulated"):
        yield "Signal", "SIMULATED; no person was recorded"
    statuses = ", ".join(f"{count} {name}" for name, count in summary["statuses"].items())
    yield "Trials", f"{summary['trials']} ({statuses})" if statuses else "0"
    if summary.get("parts", 1) > 1:
        yield "Parts", f"{summary['parts']}, as one session"
    if reason := summary.get("stopped_early"):
        planned = summary["trials_planned"]
        done = f"after {summary['cues']} of {planned} trials: " if planned else ""
        yield "Stopped early", done + reason.splitlines()[0]


def _score_rows(summary: dict[str, Any]) -> Iterator[Row]:
    if (accuracy := summary["accuracy"]) is None:
        yield (
            "Accuracy",
            f"none: no trial was scored. {summary.get('nothing_scored') or ''}".strip(),
        )
        return
    threshold, method = summary["chance_threshold"], summary["method"]
    verdict = "above" if accuracy > threshold else "NOT above"
    refits = ", which refits the classifier on finished trials" if summary.get("refits") else ""
    yield (
        "Accuracy (cue-blind)",
        f"{accuracy:.3f} on {summary['scored']} trials with {method}{refits}",
    )
    yield "Chance threshold", f"{threshold:.3f}; the accuracy is {verdict} it"
    if failure := summary.get("adaptation_failure"):
        yield "Adaptation failed", failure
    yield "Without adaptation", f"{summary['unadapted_accuracy']:.3f}"
    if (recentred := summary.get("recentred_accuracy")) is not None:
        yield "With recentring alone", f"{recentred:.3f}"
    if (hit_rate := summary.get("assisted_hit_rate")) is not None:
        sham = summary["sham_hit_rate"]
        yield "Assisted hit rate", f"{hit_rate:.3f}, sham rate {sham:.3f}; it saw the cue"


def _evidence_rows(summary: dict[str, Any]) -> Iterator[Row]:
    def figure(scores: dict[str, Any], key: str, digits: int = 2) -> str:
        return "n/a" if scores.get(key) is None else f"{scores[key]:.{digits}f}"

    if online := summary.get("online"):
        counts = "{hits} hit, {misses} missed, {timeouts} timed out".format(**online)
        chance = figure(online, "chance_hit_rate", 3)
        yield "Hit rate", f"{figure(online, 'hit_rate', 3)} ({counts}); by chance {chance}"
    if paced := summary.get("self_paced"):
        chance = figure(paced, "chance_hit_rate", 3)
        yield "Attempts hit", f"{figure(paced, 'hit_rate', 3)}; by chance {chance}"
        yield "False activations", f"{figure(paced, 'false_activations_per_min')} a minute of rest"
    if (scores := paced or online) and scores.get("median_delay_s") is not None:
        yield "Median delay", f"{figure(scores, 'median_delay_s')} s"


def _print_rows(*rows: Row) -> None:
    for name, value in rows:
        print(f"{name + ':':{_NAME_WIDTH}}{value}", flush=True)
