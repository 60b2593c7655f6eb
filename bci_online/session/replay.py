"""Play a recording through the live engine."""

import logging
import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from bci_online.config.load import ConfigLike
from bci_online.config.schema import Config
from bci_online.config.trained import session_config
from bci_online.session.engine import Engine
from bci_online.session.outputs import Outputs
from bci_online.session.runtime import Session, View
from bci_online.session.summary import Summary
from bci_online.storage.folder import check_folder
from bci_online.storage.model import load_model
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.cues import CueQueue
from bci_online.streaming.events import EventDetector
from drivers.errors import InputError
from drivers.files.recording import RecordingSource, read_recording
from drivers.files.recording_file import RecordingFile
from drivers.source import blocks_of

log = logging.getLogger(__name__)

_CUES_FOR_EVERY_CLASS = 5  # per class; a session cut shorter may well lack one


def replay(
    recording: Path | str,
    model: Path | str,
    out: Path | str,
    config: ConfigLike | None = None,
    *,
    overrides: Sequence[str] | None = (),
    speed: float | None = None,
    publish: bool = False,
    view: View | None = None,
) -> Summary:
    """Decode at `speed` times real time, or as fast as possible, and return the summary.

    With `publish`, decisions also go out over LSL. A replay never commands a device.
    """
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"The speed is {speed}. Give a positive number, or None for the fastest.")
    check_folder(out)
    file = read_recording(recording)
    trained = load_model(model)
    settings = session_config(trained.config, trained.plan, config, overrides)
    with closing(Outputs(settings, trained.classes, lsl=publish, command=False)) as outputs:
        engine = Engine(trained, settings, file.info, outputs)
        if not settings.continuous.enabled:
            _check_cues(file, settings)
        trained_on = file.fingerprint() in trained.calibration.fingerprints
        folder = SessionFolder.create(
            SessionFolder.reserve(out).path,
            "replay",
            settings,
            file.info,
            model=Path(model),
            replayed=Path(recording),
            facts={"trained_on": trained_on},
        )
        if trained_on:
            log.warning("The model was trained on this recording, so its accuracy is no test.")
        source = RecordingSource(file, speed=speed)
        return Session("replay", source, settings, folder=folder, engine=engine).run(view)


def _check_cues(file: RecordingFile, config: Config) -> None:
    """Find a wrong event code now, not after the whole recording has played."""
    classes, name = tuple(config.events.classes), file.info.name
    cues = CueQueue(config.events, classes, config.trial.window, file.info.rate_hz)
    detector, position = EventDetector(config.events), 0
    # Announced classes come in long runs, so a part of a session may hold only one.
    wanted = 1 if config.events.onsets else len(classes)
    for block in blocks_of(RecordingSource(file, speed=None)):
        for event in detector.push(block, position, after_gap=block.lost_before > 0):
            cues.add(event)
        position += block.data.shape[1]
        if cues.count and len(cues.labels_seen) >= wanted:
            return
    if not (cues.count and cues.labels_seen):
        raise cues.refusal(f"No cues in {name}", "the file")
    if cues.count >= _CUES_FOR_EVERY_CLASS * len(classes):
        missing = [each for label, each in enumerate(classes) if label not in cues.labels_seen]
        raise cues.refusal(f"No cue for {', '.join(missing)} in {name}", "the file")
