"""What a finished job prints: its figures first, then where its report is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bci_online.cli.reports import calibration_report, session_report
from bci_online.storage.model import Model
from bci_online.storage.session_folder import SessionFolder
from drivers.errors import InputError, RunError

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
    statuses = ", ".join(f"{count} {name}" for name, count in summary["statuses"].items())
    rows = [("Trials", f"{summary['trials']} ({statuses})" if statuses else "0")]
    if (accuracy := summary["accuracy"]) is None:
        rows.append(("Accuracy", "none: no trial was scored"))
    else:
        threshold = summary["chance_threshold"]
        verdict = "above" if accuracy > threshold else "NOT above"
        rows += [
            (
                "Accuracy (cue-blind)",
                f"{accuracy:.3f} on {summary['scored']} trials with {summary['method']}",
            ),
            ("Chance threshold", f"{threshold:.3f}; the accuracy is {verdict} it"),
            ("Without adaptation", f"{summary['unadapted_accuracy']:.3f}"),
        ]
    if (hit_rate := summary.get("assisted_hit_rate")) is not None:
        sham = summary["sham_hit_rate"]
        rows.append(("Assisted hit rate", f"{hit_rate:.3f}, sham rate {sham:.3f}; it saw the cue"))
    if (latency := summary["latency_ms"])["p50"] is not None:
        rows.append(("Latency", f"median {latency['p50']:.2f} ms, p99 {latency['p99']:.2f} ms"))
    rows.append(("Samples lost", f"{summary['samples_lost']} in {summary['gaps']} gaps"))
    if summary["codes_lost"]:
        rows.append(("Trigger codes lost", str(summary["codes_lost"])))
    _print_rows(*rows, ("Session folder", str(folder)))
    if report := session_report(folder):
        _print_rows(("Report", str(report)))


@contextmanager
def summary_even_on_a_fault(folder: Path) -> Iterator[None]:
    """Print the summary of the session that the body runs."""
    is_ours = not (folder / "summary.json").exists()
    try:
        yield
    except RunError:
        with suppress(InputError):
            if is_ours and (summary := SessionFolder(folder).summary()):
                print_session(summary, folder)
        raise
    print_session(SessionFolder(folder).summary() or {}, folder)


def _print_rows(*rows: tuple[str, str]) -> None:
    for name, value in rows:
        print(f"{name + ':':{_NAME_WIDTH}}{value}", flush=True)
