"""What went wrong in a session, as reasons to trust its result less."""

from collections import Counter
from collections.abc import Iterator

from bci_online.analysis.report.page import Part, Table, counted, listed
from bci_online.analysis.report.record import SessionRecord
from bci_online.session.cue_doubts import CueDoubts

SIMULATED = "The EEG is simulated, so it says nothing about any person."

_MOST_LISTED = 200


def session_cautions(record: SessionRecord) -> Iterator[str]:
    if record.description.simulated:
        yield SIMULATED
    if owner := record.model_owner:
        yield (
            f"The model was made for another participant, {owner}, and not for "
            f"{record.config.participant.id}."
        )
    if (model := record.model) and model.calibration.folds and not model.calibration.above_chance:
        yield "The model was no better than chance at calibration."
    if failure := record.summary.get("adaptation_failure"):
        yield f"Adaptation failed, and decoding went on without it: {failure}"
    doubts = CueDoubts(record.config.trial.window)
    for row in record.rows:
        yield from doubts.note(row.onset, row.cue) if row.status == "ok" else ()
    yield from recording_cautions(record)
    yield from _electrode_cautions(record)
    if marked := sum(row.status == "ok" and bool(row.samples_lost) for row in record.rows):
        yield f"{counted(marked, 'scored trial')} lost a few samples, and decoding bridged them."
    for outcome, words in (("withheld", "withheld from the device"), ("failed", "lost to a fault")):
        reasons = Counter(r.get("reason") for r in record.commands if r.get("outcome") == outcome)
        if reasons:
            why = listed([f"{reason} ({n})" for reason, n in reasons.most_common()], 6)
            yield f"{counted(reasons.total(), 'command')} {words}: {why}."


def recording_cautions(record: SessionRecord) -> Iterator[str]:
    """How the session ended and what it lost, which holds for a calibration run too."""
    summary, planned = record.summary, record.description.trials_planned
    if not summary:
        yield (
            "The session left no summary: it crashed, was killed or is still running. This page "
            "covers what had reached the disk."
        )
    error = summary.get("error")
    if reason := summary.get("stopped_early"):
        done = len(record.rows) or summary.get("cues", 0)
        after = f", after {done} of {counted(planned, 'trial')}" if planned else ""
        yield f"The session stopped early{after}: {str(reason).removesuffix('.')}."
    if error and str(error).removesuffix(".") not in str(reason):
        yield f"The session ended with a fault: {error}"
    if (parts := record.folder.n_parts) > 1:
        yield f"The session was interrupted and resumed. Its {parts} parts count as one session."
    if reasons := Counter(each.get("reason") for each in summary.get("interruptions") or ()):
        yield f"Interruptions: {listed([f'{why} ({n})' for why, n in reasons.items()], 6)}."
    if record.rows and (missed := summary.get("cues", 0) - len(record.rows)) > 0:
        yield f"{counted(missed, 'cue')} got no decision, and the accuracy leaves that out."
    if lost := summary.get("samples_lost"):
        yield f"{counted(lost, 'sample')} ({lost / record.description.rate_hz:.2f} s) were lost."
    if skipped := summary.get("decoder_overruns"):
        yield f"The decoder fell behind and skipped {counted(skipped, 'sample')}."
    if codes := summary.get("codes_lost"):
        yield f"{counted(codes, 'trigger code')} never reached the amplifier."


def _electrode_cautions(record: SessionRecord) -> Iterator[str]:
    reasons: dict[str, dict[str, None]] = {}
    for change in record.table("electrodes.tsv"):
        if change.get("state") == "dropped":
            reasons.setdefault(change.get("channel") or "", {})[change.get("reason") or ""] = None
    if reasons:
        names = listed([f"{name} ({', '.join(why)})" for name, why in reasons.items()])
        trials = sum(bool(row.without) for row in record.rows)
        yield (
            f"Decoding went on without {counted(len(reasons), 'electrode')}, in {trials} of "
            f"{counted(len(record.rows), 'trial')}: {names}."
        )


def electrode_change_parts(record: SessionRecord) -> Iterator[Part]:
    changes, columns = list(record.table("electrodes.tsv")), ("time", "channel", "state", "reason")
    if changes:
        yield Table(
            ("Time (s)", "Electrode", "Change", "Reason"),
            [list(map(change.get, columns)) for change in changes[:_MOST_LISTED]],
        )
    if len(changes) > _MOST_LISTED:
        yield f"electrodes.tsv has all {len(changes)} changes."
