"""Train a model from recordings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bci_online.adaptation.calibration import Session, held_out, train
from bci_online.config.load import ConfigLike, load_config
from bci_online.config.schema import Config
from bci_online.decoding.base import Decoder, Labels
from bci_online.decoding.chance import chance_threshold, cross_validated_threshold
from bci_online.session.sliding_training import train_sliding
from bci_online.session.trials import (
    RecordedTrials,
    make_cutter,
    plan_for,
    prior_of,
    read_trials,
    usable_plan,
)
from bci_online.session.visits import (
    ADAPTIVE_PRESET,
    Visit,
    config_of,
    find_visits,
    is_folder,
    newest_first,
    of_one_person,
)
from bci_online.storage.folder import check_new_file
from bci_online.storage.model import Calibration, Model, save_model
from bci_online.storage.parts import files_of, read_part
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.plan import SignalPlan
from drivers.channels import canonical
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
    """Train on the recordings, each taken as one session, and write the model to `out`.

    A folder stands for the visits in it, which must be one person's. Without a config they are
    trained with `motor-imagery-adaptive`, and one that cannot be used is left out.
    """
    paths = (
        [Path(recordings)] if isinstance(recordings, Path | str) else list(map(Path, recordings))
    )
    if not paths:
        raise InputError("Calibration needs at least one recording.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(
            "A recording is listed twice, which would flatter the accuracy. List each once."
        )
    if in_folders := any(map(is_folder, paths)):
        visits, settings = _persons_visits(paths, config, overrides)
    else:
        visits, settings = [Visit((path,)) for path in paths], load_config(config, overrides)
    if out is not None:
        check_new_file(out)
    sessions, bad_channels, fingerprints = _read_visits(visits, settings, skip=in_folders)
    model = fit_model(sessions, settings, bad_channels, fingerprints=fingerprints)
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


def _persons_visits(
    paths: Sequence[Path], config: ConfigLike | None, overrides: Sequence[str] | None
) -> tuple[list[Visit], Config]:
    given = load_config(ADAPTIVE_PRESET if config is None else config, overrides)
    visits = of_one_person(find_visits(paths), given.participant.id)
    settings = config_of(visits, overrides) if config is None else given
    if not settings.participant.id:
        named = next((visit.config for visit in visits if visit.config and visit.person), settings)
        settings = settings.model_copy(update={"participant": named.participant})
    return visits, settings


def read_sessions(
    paths: Sequence[Path | str], config: Config
) -> tuple[list[RecordedTrials], dict[str, str]]:
    """Cut the recordings by one plan, without the channels that are flat or copies in any."""
    return _read_visits([Visit((Path(path),)) for path in paths], config, skip=False)[:2]


def _read_visits(
    visits: Sequence[Visit], config: Config, *, skip: bool
) -> tuple[list[RecordedTrials], dict[str, str], list[str]]:
    """Return also the recordings' fingerprints. One taken twice would flatter the accuracy.

    Where visits may be skipped, the newest is read first, so that the model fits today's cap.
    """
    opened, places, sessions = [], [], list[RecordedTrials]()
    names: dict[str, Path] = {}
    for number, visit in enumerate(newest_first(visits) if skip else visits, 1):
        try:
            file, own = visit.read(config)
            path, parts = visit.paths[0], files_of(visit.paths)
            if len(visits) > 1:
                log.info("%d of %d: reading %s", number, len(visits), path)
            prints = [file.fingerprint()]
            prints += [
                read_part(each, own.source).fingerprint() for each in parts if len(parts) > 1
            ]
            if original := next((names[each] for each in prints if each in names), None):
                log.warning("%s holds the same signal as %s, and is left out.", path, original)
                continue
            plan = sessions[-1].plan if sessions else None
            plan = _shared(plan, file.info) if plan and skip else plan
            sessions.append(read_trials(file, own, plan))
        except InputError as error:
            if not skip or (number == len(visits) and not sessions):
                raise
            log.warning("%s is left out. %s", visit.paths[0], error)
        else:
            opened.append((file, own))
            places.append(visits.index(visit))
            names |= dict.fromkeys(prints, path)

    def cut_all_by(plan: SignalPlan) -> None:
        for n, (file, own) in enumerate(opened):
            if sessions[n].plan != plan:
                sessions[n] = read_trials(file, own, plan)

    cut_all_by(sessions[-1].plan)
    plan, bad = usable_plan(sessions)
    cut_all_by(plan)
    return [sessions[n] for n in np.argsort(places)], bad, list(names)


def _shared(plan: SignalPlan, info: StreamInfo) -> SignalPlan:
    """Return the plan less the few electrodes that a visit lacks, rather than lose the visit."""
    present = set(map(canonical, info.channels))
    lacking = [name for name in plan.channels if canonical(name) not in present]
    if not 0 < len(lacking) <= len(plan.channels) // 4:
        return plan
    log.warning("%s has no %s, so the model does without.", info.name, ", ".join(lacking))
    kept = tuple(name for name in plan.channels if name not in lacking)
    return plan.model_copy(update={"channels": kept})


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

    prior = _prior(config, recorded[0])
    folds = min(config.decoder.part.folds, *counts.values()) if cross_validate else 0
    confusion = np.zeros((len(classes), len(classes)), int)
    if folds:
        np.add.at(confusion, (labels, predict_held_out(sessions, config, plan, folds, prior)), 1)
    log.info("Training on %d trials.", len(labels))
    decoder = _new_decoder(config, plan, prior)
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
        people=prior.calibration.people if prior else 0,
        credit=prior.calibration.credit if prior else "",
    )
    model = Model(config, calibration, plan, decoder, source, limits)
    if not (config.accumulates or (cross_validate and decoder.quick)):
        return model
    short = prior and prior.sliding
    if short and short.config.trial.window[1] != config.evidence.window_s:
        short = None
    new_decoder = partial(_new_decoder, config, plan, short)
    return replace(model, sliding=train_sliding(model, new_decoder, sessions))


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
    sessions: list[Session],
    config: Config,
    plan: SignalPlan,
    folds: int,
    prior: Model | None = None,
) -> Labels:
    """Refit everything for each fold. Folds are stretches of time: neighbours are too alike."""
    new_decoder = partial(_new_decoder, config, plan, prior)
    return held_out(new_decoder, sessions, config.adaptation, folds).argmax(axis=1)


def _prior(config: Config, recorded: RecordedTrials) -> Model | None:
    """Return the population's model of the same electrodes, where there is one."""
    starter = prior_of(config)
    prior = starter.covering(recorded.plan.channels, recorded.info, config) if starter else None
    if config.decoder.part.recentres and not prior:
        log.info("No population has these classes, window and electrodes, so none is used.")
    return prior


def _new_decoder(config: Config, plan: SignalPlan, prior: Model | None) -> Decoder:
    decoder = config.decoder.build(plan.rate)
    if prior:
        arrays = prior.decoder.to_arrays()
        columns = [prior.classes.index(name) for name in config.events.classes]
        decoder.set_params(prior=arrays | {"weights": arrays["weights"][:, columns]})
    return decoder
