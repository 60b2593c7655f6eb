"""Train a model from recordings."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.model_selection import StratifiedKFold

from bci_online.adaptation.calibration import Session, align_sessions, train
from bci_online.config.load import ConfigLike, load_config
from bci_online.config.schema import Config
from bci_online.decoding.base import Labels
from bci_online.decoding.chance import chance_threshold, cross_validated_threshold
from bci_online.session.trials import (
    RecordedTrials,
    make_cutter,
    plan_for,
    read_trials,
    usable_plan,
)
from bci_online.storage.folder import check_new_file
from bci_online.storage.model import Calibration, Model, save_model
from bci_online.storage.parts import read_session
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.plan import SignalPlan
from drivers.errors import InputError
from drivers.source import StreamInfo

log = logging.getLogger(__name__)

MIN_TRIALS_PER_CLASS = 4


def calibrate(
    recordings: Sequence[Path | str] | Path | str,
    config: ConfigLike | None = None,
    out: Path | str | None = None,
    *,
    overrides: Sequence[str] | None = (),
) -> Model:
    """Train on the recordings, each taken as one session, and write the model to `out`."""
    paths = [recordings] if isinstance(recordings, Path | str) else list(recordings)
    settings = load_config(config, overrides)
    if out is not None:
        check_new_file(out)
    distinct = _by_fingerprint(paths, settings)
    sessions, bad_channels = read_sessions(list(distinct.values()), settings)
    model = fit_model(sessions, settings, bad_channels, fingerprints=list(distinct))
    if out is not None:
        save_model(model, out)
    if not model.calibration.above_chance:
        log.warning(
            "Warning: this model is no better than chance. Check the electrodes, the event codes "
            "and the window, or record more trials."
        )
    return model


def check_trainable(config: Config, info: StreamInfo) -> None:
    """Raise what would stop training on this stream, before a participant has worked."""
    plan, (start_s, end_s) = plan_for(config, info), config.trial.window
    make_cutter(info, plan, config, tuple(config.events.classes))
    config.decoder.build(plan.rate).check(plan.samples(end_s - start_s))


def _by_fingerprint(paths: Sequence[Path | str], config: Config) -> dict[str, Path | str]:
    """Open each recording before the work starts. One taken twice would flatter the accuracy."""
    if not paths:
        raise InputError("Calibration needs at least one recording.")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError(
            "A recording is listed twice, which would flatter the accuracy. List each once."
        )
    distinct: dict[str, Path | str] = {}
    for path in paths:
        original = distinct.setdefault(read_session(path).fingerprint(), path)
        if original != path:
            log.warning("%s holds the same signal as %s, and is left out.", path, original)
    return distinct


def read_sessions(
    paths: Sequence[Path | str], config: Config
) -> tuple[list[RecordedTrials], dict[str, str]]:
    """Cut the recordings by one plan, without the channels that are flat or copies in any."""
    sessions = [read_trials(paths[0], config)]
    sessions += [read_trials(path, config, sessions[0].plan) for path in paths[1:]]
    plan, bad = usable_plan(sessions)
    if plan != sessions[0].plan:
        sessions.clear()
        sessions += [read_trials(path, config, plan) for path in paths]
    return sessions, bad


def fit_model(
    recorded: Sequence[RecordedTrials],
    config: Config,
    bad_channels: dict[str, str],
    *,
    cross_validate: bool = True,
    fingerprints: Sequence[str] = (),
) -> Model:
    plan, classes = recorded[0].plan, tuple(config.events.classes)
    limits = Limits.learn([session.levels for session in recorded])
    sessions = clean_sessions(recorded, limits, config)
    labels = np.concatenate([labels for _, labels in sessions])
    counts = dict(zip(classes, np.bincount(labels, minlength=len(classes)).tolist(), strict=True))
    if min(counts.values()) < MIN_TRIALS_PER_CLASS:
        usable = ", ".join(f"{name} {count}" for name, count in counts.items())
        raise recorded[0].cues.refusal(
            f"Too few usable trials ({usable}; each class needs {MIN_TRIALS_PER_CLASS})",
            recorded[0].info.name,
            "Check [events.classes], or record more trials.",
        )

    folds = min(config.decoder.part.folds, *counts.values()) if cross_validate else 0
    confusion = np.zeros((len(classes), len(classes)), int)
    if folds:
        np.add.at(confusion, (labels, predict_held_out(sessions, config, plan, folds)), 1)
    decoder = config.decoder.build(plan.rate)
    source = train(decoder, sessions, config.adaptation)
    calibration = Calibration(
        recordings=tuple(session.info.name for session in recorded),
        fingerprints=tuple(fingerprints),
        trials=counts,
        rejected=sum(len(session.trials) for session in recorded) - len(labels),
        bad_channels=bad_channels,
        folds=folds,
        accuracy=confusion.trace() / len(labels) if folds else None,
        confusion=confusion.tolist(),
        chance_threshold=cross_validated_threshold(confusion)
        if folds
        else chance_threshold(counts.values(), len(classes)),
    )
    return Model(config, calibration, plan, decoder, source, limits)


def clean_sessions(
    recorded: Sequence[RecordedTrials], limits: Limits, config: Config
) -> list[Session]:
    """Return each recording's windows and labels, without the artifacts."""
    sessions = []
    for session in recorded:
        flagged = limits.flag_session(session.levels) & config.artifacts.enabled
        clean = ~(flagged | session.emg_active)
        sessions.append((session.windows[clean], session.labels[clean]))
    return sessions


def predict_held_out(
    sessions: list[Session], config: Config, plan: SignalPlan, folds: int
) -> Labels:
    """Refit everything for each fold. Folds are stretches of time: neighbours are too alike."""
    aligned = align_sessions(sessions, config.adaptation)
    windows, labels = map(np.concatenate, zip(*aligned, strict=True))
    predicted = np.empty_like(labels)
    for fitting, held_out in StratifiedKFold(folds).split(labels, labels):
        decoder = config.decoder.build(plan.rate).fit(windows[fitting], labels[fitting])
        predicted[held_out] = decoder.predict(windows[held_out])
    return predicted
