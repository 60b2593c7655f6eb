"""Play recordings through the live engine."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_online.config.load import ConfigLike, as_table, overlay
from bci_online.config.schema import Config
from bci_online.session.engine import Engine
from bci_online.session.forewarning import forewarn, model_facts
from bci_online.session.listener import Listener, OnDecision
from bci_online.session.outputs import Outputs
from bci_online.session.past import Past, interruptions_in, scan_cues
from bci_online.session.rig import interruptible
from bci_online.session.runtime import Session
from bci_online.session.summary import Summary
from bci_online.session.viewer import View
from bci_online.storage.folder import check_folder
from bci_online.storage.parts import Recordings, files_of, folder_of, join, read_part
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.starter import open_for_session
from bci_online.streaming.cues import CueQueue
from drivers.errors import InputError
from drivers.files.recording import RecordingSource
from drivers.files.recording_file import RecordingFile

_CUES_FOR_EVERY_CLASS = 5  # per class; a session cut shorter may well lack one
_NO_TEST = "The model was trained on this recording, so its accuracy is no test."


def replay(
    recording: Recordings,
    model: Path | str | None,
    out: Path | str,
    config: ConfigLike | None = None,
    *,
    overrides: Sequence[str] | None = (),
    speed: float | None = None,
    publish: bool = False,
    view: View | None = None,
    on_decision: OnDecision | None = None,
) -> Summary:
    """Decode at `speed` times real time, or as fast as possible, and return the summary.

    `recording` is a file, a session folder, or a list of runs that make one session. With no
    `model`, a folder's own is used. With `publish`, decisions also go out over LSL. A replay never
    commands a device.
    """
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"The speed is {speed}. Give a positive number, or None for the fastest.")
    with interruptible(), Listener(on_decision) as listener:
        check_folder(out)
        paths = files_of(recording)
        name, trained, settings = _model_and_settings(recording, paths, model, config, overrides)
        parts = [read_part(path, settings.source, settings.events.is_cue) for path in paths]
        facts = _origin(paths, parts)
        file = join(parts)
        file = replace(file, info=replace(file.info, simulated=facts["simulated"]))
        fitted = trained.fitted_to(file.info, settings)
        with closing(Outputs(settings, fitted.classes, lsl=publish, command=False)) as outputs:
            engine = Engine(fitted, settings, file.info, outputs, max_trials=_planned(recording))
            n_trials = None if settings.slides else _check_cues(file, settings)
            known = {*facts["fingerprints"], file.fingerprint()}
            trained_on = not known.isdisjoint(fitted.calibration.fingerprints)
            folder = SessionFolder.reserve(out)
            try:
                SessionFolder.create(
                    *(folder.path, "replay", settings, file.info),
                    model=Path(name) if fitted is trained else fitted,
                    replayed=paths,
                    facts=facts | model_facts(name, fitted, settings) | {"trained_on": trained_on},
                )
                session = Session(
                    *("replay", RecordingSource(file, speed=speed), settings),
                    folder=folder,
                    engine=engine,
                    past=Past(interruptions=interruptions_in(file)),
                    standing=forewarn(fitted, settings, n_trials, *[_NO_TEST] * trained_on),
                    on_trial=listener.hear,
                )
            except BaseException:
                folder.discard()
                raise
            return session.run(view)


def _model_and_settings(
    recording: Recordings,
    paths: list[Path],
    model: Path | str | None,
    config: ConfigLike | None,
    overrides: Sequence[str] | None,
) -> tuple[Path | str, Any, Config]:
    """A session folder that is replayed with its own model also brings its own config."""
    given = Path(recording if isinstance(recording, Path | str) else recording[0])
    folder = SessionFolder(given) if (given / "session.json").is_file() else None
    if model is None:
        folder = folder or folder_of(paths[0])
        if not (folder and (folder.path / "model.bci").is_file()):
            raise InputError(f"Give --model: {given} is not a session that had one.")
    is_named = any(each.lstrip().startswith("participant.") for each in overrides or ())
    if folder and (model is None or _was_decoded_by(folder, model)):
        model = folder.path / "model.bci"
        config, overrides = overlay(as_table(folder.config()), config, overrides), ()
    assert model is not None
    trained, settings = open_for_session(model, config, overrides)
    # The recording knows whose it is better than the model does.
    origin = folder_of(paths[0])
    if origin and not is_named and settings.participant == trained.config.participant:
        with suppress(InputError):
            if (participant := origin.config().participant).id:
                settings = settings.model_copy(update={"participant": participant})
    return model, trained, settings


def _planned(recording: Recordings) -> int | None:
    """A session that was asked for N trials may have recorded the start of another."""
    given = [recording] if isinstance(recording, Path | str) else recording
    folder = SessionFolder(Path(given[0]))
    if len(given) > 1 or not folder.n_parts:
        return None
    return folder.description(folder.n_parts).trials_planned


def _was_decoded_by(folder: SessionFolder, model: Path | str) -> bool:
    try:
        return (folder.path / "model.bci").read_bytes() == Path(model).read_bytes()
    except OSError:  # no file, but a name such as starter
        return folder.description().model == str(model) and not Path(model).suffix


def _origin(paths: list[Path], parts: list[RecordingFile]) -> dict[str, Any]:
    """Return what session.json says of where the signal came from."""
    fingerprints = [part.fingerprint() for part in parts]
    for path, fingerprint in zip(paths, fingerprints, strict=True):
        if (first := paths[fingerprints.index(fingerprint)]) != path:
            raise InputError(f"{path} holds the same signal as {first}. List each run once.")
    sessions = [folder.description() for folder in map(folder_of, paths) if folder]
    return {
        "fingerprints": fingerprints,
        "visit": sessions[0].visit_id if sessions else fingerprints[0],
        "recorded": sessions[0].started if sessions else None,
        "simulated": any([*(s.simulated for s in sessions), *(p.info.simulated for p in parts)]),
    }


def _check_cues(file: RecordingFile, config: Config) -> int:
    """Find a wrong event code now, not after the whole recording has played.

    Return the number of cues, counted only until there are more than the warm-up takes.
    """
    classes, name = tuple(config.events.classes), file.info.name
    # Announced classes come in long runs, so a part of a session may hold only one.
    wanted = 1 if config.events.onsets else len(classes)

    def is_enough(cues: CueQueue) -> bool:
        return cues.count > config.adaptation.warmup_trials and len(cues.labels_seen) >= wanted

    cues = scan_cues(file, config, is_enough)
    if not (cues.count and cues.labels_seen):
        raise cues.refusal(f"No cues in {name}", "the file")
    if len(cues.labels_seen) < wanted and cues.count >= _CUES_FOR_EVERY_CLASS * len(classes):
        missing = [each for label, each in enumerate(classes) if label not in cues.labels_seen]
        raise cues.refusal(f"No cue for {', '.join(missing)} in {name}", "the file")
    return cues.count
