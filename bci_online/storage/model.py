"""The model: everything that calibration fixed, and its file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.adaptation.calibration import SourceDomain
from bci_online.config.load import ConfigLike, as_table, stored_config
from bci_online.config.schema import Config
from bci_online.config.trained import session_config
from bci_online.decoding.base import Arrays, Decoder
from bci_online.storage import archive
from bci_online.storage.folder import check_new_file
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.plan import SignalPlan
from drivers.errors import InputError, RunError
from drivers.settings import Settings
from drivers.source import StreamInfo

FORMAT_VERSION = 1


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


def save_model(model: Model, path: Path | str) -> None:
    """Write a new file, whole or not at all."""
    path = check_new_file(path)
    document = {
        "format_version": FORMAT_VERSION,
        "config": as_table(model.config),
        "signal": model.plan.model_dump(mode="json"),
        "calibration": model.calibration.model_dump(mode="json"),
    }
    groups = {
        "decoder": model.decoder.to_arrays(),
        "source": model.source.to_arrays(),
        "artifacts": model.limits._asdict(),
    }
    arrays = {f"{group}/{name}": x for group, each in groups.items() for name, x in each.items()}
    content = archive.pack(document, arrays)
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


def load_model(path: Path | str) -> Model:
    """Read a model file, and try it on one window so that no damage shows mid-session."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Make one with bci-online calibrate.")
    try:
        document, arrays = archive.unpack(path)
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The model {path} has format version {document['format_version']}, and this "
                f"release reads up to {FORMAT_VERSION}. Upgrade bci-online."
            )
        model = _assemble(document, arrays)
        _try_out(model)
    except InputError:
        raise
    except Exception as error:  # arrays that do not fit fail in whichever library meets them
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"{path} is damaged or is not a bci-online model ({reason:.120}). "
            "Restore it from a copy, or calibrate again from the recordings."
        ) from error
    return model


def _assemble(document: dict[str, Any], arrays: Arrays) -> Model:
    def group(name: str) -> Arrays:
        return {key.partition("/")[2]: x for key, x in arrays.items() if key.startswith(f"{name}/")}

    config = stored_config(document["config"], "the model's config")
    plan = SignalPlan.model_validate(document["signal"])
    decoder = config.decoder.build(plan.rate)
    return Model(
        config,
        Calibration.model_validate(document["calibration"]),
        plan,
        decoder.load_arrays(group("decoder")),
        SourceDomain.from_arrays(group("source")),
        Limits(**group("artifacts")),
    )


def _try_out(model: Model) -> None:
    window = model.blank_window()
    features = model.decoder.transform(window[None])
    probabilities = model.decoder.classify(features)
    labels = list(range(len(model.classes)))
    filters = model.decoder.spatial_filters()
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
    ):
        raise ValueError("its parts do not fit together")
