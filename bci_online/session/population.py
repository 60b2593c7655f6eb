"""Build a starter from many people's recordings."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bci_online.adaptation.alignment import mean_covariance
from bci_online.adaptation.calibration import SourceDomain
from bci_online.config.load import ConfigLike, load_config
from bci_online.config.schema import Config
from bci_online.decoding.base import Array, Labels
from bci_online.decoding.riemann import Riemann
from bci_online.session.calibration import clean_sessions
from bci_online.session.sliding_training import crops
from bci_online.session.trials import read_trials
from bci_online.session.visits import Visit, config_of, find_visits, without_rehearsals
from bci_online.storage.folder import check_new_file
from bci_online.storage.model import Calibration, Model, with_window
from bci_online.storage.parts import files_of, read_part
from bci_online.storage.starter import Starter, save_starter
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.layouts import LEAST_SHARE, MOTOR_LAYOUTS, match, mirror_of, usable_rows
from bci_online.streaming.plan import SignalPlan, make_plan
from drivers.errors import InputError

log = logging.getLogger(__name__)

MIN_PEOPLE = 3
_FOLDS = 5
_ANCHORS = 12  # of each class
_MIRRORED_CLASSES = {"left", "right"}
_BIPOLAR = {"C3": ("FC3", "CP3"), "Cz": ("FCz", "CPz"), "C4": ("FC4", "CP4")}


@dataclass(frozen=True)
class Member:
    """One visit's clean trials, on the sites that it has."""

    person: int
    sites: tuple[str, ...]
    plan: SignalPlan
    trials: tuple[NDArray[np.floating], Labels]
    levels: Array
    fingerprints: tuple[str, ...]


def build_starter(
    recordings: Sequence[Path | str] | Path | str,
    config: ConfigLike | None = None,
    out: Path | str | None = None,
    *,
    overrides: Sequence[str] | None = (),
    credit: str = "",
) -> Starter:
    """Train a population's model on recordings, session folders, or folders of either.

    A person is known by a session's participant id, or by `sub-01` or `S001` in a file's name.
    Failing those, each path given is one person.
    """
    paths = (
        [Path(recordings)] if isinstance(recordings, Path | str) else list(map(Path, recordings))
    )
    if out is not None:
        check_new_file(out)
    visits = without_rehearsals(
        [replace(v, person=v.person or str(path)) for path in paths for v in find_visits([path])]
    )
    settings = config_of(visits, overrides) if config is None else load_config(config, overrides)
    if not settings.decoder.part.recentres:
        raise InputError(
            f"A starter needs a decoder that recentres, and {settings.decoder.kind} does not. "
            'Let the config extend "motor-imagery-adaptive".'
        )
    starter = fit_starter(list(read_members(visits, settings)), settings, credit)
    if out is not None:
        save_starter(starter, out)
    return starter


def read_members(visits: Sequence[Visit], config: Config) -> Iterator[Member]:
    """Cut each visit on the sites of all layouts. One that cannot be used is left out."""
    wanted = list(dict.fromkeys(site for layout in _layouts(config) for site in layout))
    people = list(dict.fromkeys(visit.person for visit in visits))
    seen: set[str] = set()
    for number, visit in enumerate(visits, 1):
        try:
            file, own = visit.read(config)
            log.info("%d of %d: reading %s", number, len(visits), file.info.name)
            prints = tuple(
                read_part(each, own.source).fingerprint() for each in files_of(visit.paths)
            )
            if seen.intersection(prints):
                raise InputError("Its signal is here twice.")
            anywhere = own.signal.model_copy(update={"channels": None})
            sites, channels = match(wanted, file.info, usable_rows(file.info, anywhere))
            if not sites:
                raise InputError("It has none of the electrodes. List others in [signal] channels.")
            signal = own.signal.model_copy(update={"channels": channels})
            recorded = read_trials(file, own, make_plan(signal, own.decoder.part, file.info))
        except InputError as error:
            log.warning("%s is left out. %s", visit.paths[0] if visit.paths else "A visit", error)
            continue
        seen.update(prints)
        ((windows, labels),) = clean_sessions([recorded], Limits.learn([recorded.levels]), own)
        if len(np.unique(labels)) < len(config.events.classes):
            log.warning("%s is left out, as it lacks a class.", file.info.name)
            continue
        names, trials = tuple(wanted[site] for site in sites), (windows.astype(np.float32), labels)
        yield Member(
            people.index(visit.person), names, recorded.plan, trials, recorded.levels, prints
        )


def fit_starter(members: Sequence[Member], config: Config, credit: str = "") -> Starter:
    """Fit each layout on those of its sites that every member has, if that is most of them."""
    people = {member.person for member in members}
    if len(people) < MIN_PEOPLE:
        raise InputError(
            f"A starter needs usable recordings of at least {MIN_PEOPLE} people, and these are of "
            f"{len(people)}. Give one folder for each person, and check [events.classes]."
        )
    shared = set.intersection(*(set(member.sites) for member in members))
    present = {tuple(site for site in each if site in shared): each for each in _layouts(config)}
    layouts = [sites for sites, whole in present.items() if len(sites) >= LEAST_SHARE * len(whole)]
    if not layouts:
        raise InputError(
            "These people share too few electrodes over the motor cortex "
            f"({', '.join(sorted(shared)) or 'none'}). List the ones to use in [signal] channels."
        )
    labels = np.concatenate([member.trials[1] for member in members])
    calibration = Calibration(
        recordings=(),
        fingerprints=tuple(each for member in members for each in member.fingerprints),
        trials=dict(zip(config.events.classes, np.bincount(labels).tolist(), strict=True)),
        rejected=sum(len(member.levels) for member in members) - len(labels),
        bad_channels={},
        folds=0,
        accuracy=None,
        confusion=(),
        chance_threshold=1,
        people=len(people),
        credit=credit or f"{len(people)} people",
    )
    config, (start_s, end_s) = _of_nobody(config), config.trial.window
    short = with_window(config, config.evidence.window_s)
    models = []
    for number, sites in enumerate(layouts, 1):
        log.info("%d of %d: training on %s", number, len(layouts), " ".join(sites))
        model = _fit_layout(members, sites, config, calibration)
        if config.evidence.window_s < end_s - start_s:
            model = replace(model, sliding=_fit_layout(members, sites, short, calibration))
        models.append(model)
    return Starter(tuple(models))


def _layouts(config: Config) -> Sequence[Sequence[str]]:
    return [config.signal.channels] if config.signal.channels else MOTOR_LAYOUTS


def _of_nobody(config: Config) -> Config:
    """Keep the pipeline and the task, and nothing of a person, a cap or a room."""
    codes = {
        name: next((int(key) for key in config.events.keys_of(name) if key.isdecimal()), events)
        for name, events in config.events.classes.items()
    }
    kept = ("trial", "artifacts", "decoder", "adaptation", "evidence", "protocol")
    return Config(
        **{section: getattr(config, section) for section in kept},
        events=config.events.model_copy(update={"classes": codes}),
        signal=config.signal.model_copy(update={"channels": None, "exclude": ()}),
    )


@dataclass
class _Pool:
    """Every member's features under each reference. The first is the one recorded."""

    features: list[Array] = field(default_factory=list)
    labels: list[Labels] = field(default_factory=list)
    people: list[Labels] = field(default_factory=list)
    recorded: list[Array] = field(default_factory=list)  # whether a trial has that first reference
    centres: list[Array] = field(default_factory=list)
    class_means: list[Array] = field(default_factory=list)  # (classes, bands, sites, sites)


def _fit_layout(
    members: Sequence[Member], sites: tuple[str, ...], config: Config, calibration: Calibration
) -> Model:
    pool, (start_s, end_s) = _Pool(), config.trial.window
    for member in members:
        decoder = cast(Riemann, config.decoder.build(member.plan.rate))
        samples = member.plan.samples(end_s - start_s)
        windows, labels = member.trials[0].astype(float), member.trials[1]
        if samples < windows.shape[-1]:
            windows, labels = crops((windows, labels), samples)
        for index, matrix in enumerate(_references(member.sites, sites)):
            derived = matrix @ windows
            features, centre = decoder.centred(derived)
            pool.features.append(features)
            pool.labels.append(labels)
            pool.people.append(np.full(len(labels), member.person))
            pool.recorded.append(np.full(len(labels), index == 0))
            if index == 0:
                pool.centres.append(centre)
                means = [mean_covariance(derived[labels == k]) for k in np.unique(labels)]
                pool.class_means.append(np.array(means))
    features, recorded = np.concatenate(pool.features), np.concatenate(pool.recorded)
    labels, people = np.concatenate(pool.labels), np.concatenate(pool.people)
    mirror = mirror_of(sites) if set(config.events.classes) == _MIRRORED_CLASSES else None
    folds = np.unique(people, return_inverse=True)[1] % _FOLDS
    decoder.fit_centred(features, labels, pool.centres, people=folds, mirror=mirror)
    hits = (decoder.held_out_.argmax(axis=1) == labels)[recorded]
    rows = [[member.sites.index(site) for site in sites] for member in members]
    return Model(
        config,
        calibration.model_copy(update={"people_accuracy": round(float(hits.mean()), 4)}),
        members[0].plan.model_copy(update={"channels": sites, "reference": "none"}),
        decoder,
        _source(decoder, features, labels, np.array(pool.class_means)),
        Limits.learn([member.levels[..., own] for member, own in zip(members, rows, strict=True)]),
    )


def _references(present: Sequence[str], sites: Sequence[str]) -> Iterator[Array]:
    """Yield (sites, present) for each way in which another lab might have wired these sites."""
    row = dict(zip(present, np.eye(len(present)), strict=True))
    recorded = np.array([row[site] for site in sites])
    yield recorded
    if len(present) > len(_BIPOLAR):
        yield recorded - 1 / len(present)
    if "Cz" in row and len(sites) > 1:
        yield recorded - row["Cz"]
    if all(site in _BIPOLAR and set(_BIPOLAR[site]) <= set(row) for site in sites):
        yield np.array([row[_BIPOLAR[site][0]] - row[_BIPOLAR[site][1]] for site in sites])


def _source(decoder: Riemann, features: Array, labels: Labels, class_means: Array) -> SourceDomain:
    """Return points to transport onto, made from the population's means and covariances alone.

    They are normal quantiles around each class's mean, in the directions along which features
    vary with the classifier's scores. `class_means` is (visits, classes, bands, sites, sites).
    """
    n_classes = len(decoder.classes_)
    means = np.array([features[labels == k].mean(axis=0) for k in range(n_classes)])
    within = features - means[labels]
    axes = np.linalg.svd(within @ decoder.weights_, full_matrices=False)[0][:, : n_classes - 1]
    spread = axes.T @ within / np.sqrt(len(within))
    spread *= np.sign(
        spread @ decoder.weights_[:, :1]
    )  # the sign of a singular vector is arbitrary
    quantiles = ndtri((np.arange(_ANCHORS) + 0.5) / _ANCHORS)
    steps = np.random.default_rng(0).permuted(np.tile(quantiles, (n_classes - 1, 1)), axis=1).T
    own = np.repeat(np.arange(n_classes), _ANCHORS)
    gains = class_means.trace(axis1=-2, axis2=-1).mean(axis=(1, 2))
    typical = np.tensordot(np.median(gains) / gains, class_means, 1) / len(gains)
    return SourceDomain(
        features=(means[:, None] + steps @ spread).reshape(len(own), -1),
        labels=own,
        reference=typical.mean(axis=0),
        subspace=np.tile(np.eye(typical.shape[-1]), (typical.shape[1], 1, 1)),
        covariances=typical[own],
    )
