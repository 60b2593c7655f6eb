"""The model: everything that calibration fixed, and its file."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bci_online.adaptation.calibration import SourceDomain
from bci_online.config.load import ConfigLike, as_table, stored_config
from bci_online.config.schema import Config
from bci_online.config.trained import session_config
from bci_online.decoding.base import Array, Arrays, Decoder
from bci_online.storage import archive
from bci_online.storage.folder import check_new_file
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.plan import SignalPlan
from drivers.errors import InputError, RunError
from drivers.settings import Settings
from drivers.source import StreamInfo

FORMAT_VERSION = 1

_Opened = TypeVar("_Opened")


class Calibration(Settings):
    """How calibration went."""

    recordings: tuple[str, ...]
    fingerprints: tuple[str, ...] = ()  # by which a replay knows them, whatever their names
    trials: dict[str, int]  # used for training, by class
    rejected: int  # artifacts, gaps and incomplete trials
    bad_channels: dict[str, str]  # what is wrong with each; all but the noisy were left out
    folds: int  # 0: not cross-validated
    accuracy: float | None
    confusion: tuple[tuple[int, ...], ...]  # cue by prediction
    chance_threshold: float
    people: int = 0  # in the population that the model starts from
    credit: str = ""  # for that population's data
    people_accuracy: float | None = None  # of a starter's classifier, on people left out in turn

    @property
    def above_chance(self) -> bool:
        return self.accuracy is not None and self.accuracy > self.chance_threshold


@dataclass(frozen=True)
class Model:
    """A trained pipeline. `config`, `classes` and `calibration` are public."""

    config: Config
    calibration: Calibration
    plan: SignalPlan
    decoder: Decoder
    source: SourceDomain
    limits: Limits
    sliding: "Model | None" = None  # the same pipeline, trained for short windows
    held_out: Array | None = None  # of that twin: its source's cross-validated probabilities

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.config.events.classes)

    @property
    def participant(self) -> str | None:
        """Whose model it is, if calibration was told."""
        return self.config.participant.id or None

    @property
    def population(self) -> str | None:
        """The credit for the other people's data that the model rests on, if any."""
        return self.calibration.credit or None

    def session_config(self, config: ConfigLike | None, overrides: Sequence[str] | None) -> Config:
        """Lay a session's config over the model's own."""
        return session_config(self.config, self.plan, config, overrides)

    def fitted_to(self, info: StreamInfo, config: Config) -> "Model":
        """Return the model for a stream. Unlike a starter, this one has its electrodes already."""
        return self

    def blank_window(self) -> np.ndarray:
        """Return noise in the shape of one unprojected window."""
        start_s, end_s = self.config.trial.window
        shape = (len(self.plan.bands), len(self.plan.channels), self.plan.samples(end_s - start_s))
        return np.random.default_rng(0).standard_normal(shape)


def with_window(config: Config, window_s: float) -> Config:
    """Return the config of a model's twin for sliding windows."""
    trial = config.trial.model_copy(update={"window": (0.0, window_s)})
    return config.model_copy(update={"trial": trial})


def save_model(model: Model, path: Path | str) -> None:
    """Write a new file, whole or not at all."""
    write_file(*pack_model(model), path)


def load_model(path: Path | str) -> Model:
    """Read a model file, and try it on one window so that no damage shows mid-session."""

    def one_model(document: dict[str, Any], arrays: Arrays) -> Model:
        if "layouts" in document:
            raise InputError(
                f"{path} is a starter, which becomes a model when it meets a cap. Give it to run "
                "or replay; the session folder's model.bci is that model."
            )
        return assemble(document, arrays)

    return read_file(Path(path), one_model)


def pack_model(model: Model) -> tuple[dict[str, Any], Arrays]:
    document: dict[str, Any] = {
        "config": as_table(model.config),
        "signal": model.plan.model_dump(mode="json"),
        "calibration": model.calibration.model_dump(mode="json"),
    }
    groups = {
        "decoder": model.decoder.to_arrays(),
        "source": model.source.to_arrays(),
        "artifacts": model.limits._asdict(),
    }
    if model.sliding:
        document["sliding_window_s"] = model.sliding.config.trial.window[1]
        groups["sliding_decoder"] = model.sliding.decoder.to_arrays()
        groups["sliding_source"] = model.sliding.source.to_arrays()
        if model.sliding.held_out is not None:
            groups["sliding_held_out"] = {"probabilities": model.sliding.held_out}
    return document, {
        f"{key}/{name}": x for key, each in groups.items() for name, x in each.items()
    }


def write_file(document: dict[str, Any], arrays: Arrays, path: Path | str) -> None:
    path = check_new_file(path)
    content = archive.pack({"format_version": FORMAT_VERSION} | document, arrays)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
    except OSError as error:
        raise InputError(
            f"Cannot create {path} ({error.strerror}). Choose another place."
        ) from error
    try:
        with file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        path.unlink()
        raise RunError(f"Cannot write {path} ({error.strerror}). Free some space.") from error


def read_file(path: Path, build: Callable[[dict[str, Any], Arrays], _Opened]) -> _Opened:
    if not path.is_file():
        raise InputError(
            f"There is no model file {path}. Make one with bci-online calibrate, or give "
            "--model starter."
        )
    try:
        document, arrays = archive.unpack(path)
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The model {path} has format version {document['format_version']}, and this "
                f"release reads up to {FORMAT_VERSION}. Upgrade bci-online."
            )
        return build(document, arrays)
    except InputError:
        raise
    except Exception as error:  # arrays that do not fit fail in whichever library meets them
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"{path} is damaged or is not a bci-online model ({reason:.120}). "
            "Restore it from a copy, or calibrate again from the recordings."
        ) from error


def group(arrays: Arrays, name: str) -> Arrays:
    return {key.partition("/")[2]: x for key, x in arrays.items() if key.startswith(f"{name}/")}


def assemble(document: dict[str, Any], arrays: Arrays) -> Model:
    config = stored_config(document["config"], "the model's config")
    plan = SignalPlan.model_validate(document["signal"])
    calibration = Calibration.model_validate(document["calibration"])

    def trained(own: Config, prefix: str) -> Model:
        decoder = own.decoder.build(plan.rate).load_arrays(group(arrays, f"{prefix}decoder"))
        source = SourceDomain.from_arrays(group(arrays, f"{prefix}source"))
        limits = Limits(**group(arrays, "artifacts"))
        held_out = arrays.get(f"{prefix}held_out/probabilities")
        model = Model(own, calibration, plan, decoder, source, limits, held_out=held_out)
        _try_out(model)
        return model

    model = trained(config, "")
    if (window_s := document.get("sliding_window_s")) is None:
        return model
    return replace(model, sliding=trained(with_window(config, float(window_s)), "sliding_"))


def _try_out(model: Model) -> None:
    window = model.blank_window()
    features = model.decoder.transform(window[None])
    probabilities = model.decoder.classify(features)
    labels = list(range(len(model.classes)))
    filters = model.decoder.spatial_filters()
    held, held_shape = model.held_out, (len(model.source.labels), len(labels))
    if not (
        probabilities.shape == (1, len(labels))
        and np.isfinite(probabilities).all()
        and model.decoder.classes_.tolist() == labels == np.unique(model.source.labels).tolist()
        and model.decoder.classes_.dtype.kind == "i"
        and (filters is None or (filters.ndim, *filters.shape[::2]) == (3, *window.shape[:2]))
        and model.source.features.shape[1:] == features.shape[1:]
        and model.source.reference.shape[:2] == window.shape[:2]
        and all(x.shape == (3, len(model.plan.inputs)) for x in model.limits)
        and np.isfinite(model.limits).all()
        and (held is None or (held.shape == held_shape and np.isfinite(held).all()))
    ):
        raise ValueError("its parts do not fit together")
