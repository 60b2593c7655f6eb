"""A starter: a population's model for each of several layouts, to be fitted to any cap."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bci_online.config.load import PRESET_FOLDER, ConfigLike, load_part_files
from bci_online.config.schema import Config
from bci_online.config.trained import session_config
from bci_online.decoding.base import Arrays
from bci_online.storage.model import (
    Calibration,
    Model,
    assemble,
    group,
    pack_model,
    read_file,
    write_file,
)
from bci_online.streaming.artifacts import Limits
from bci_online.streaming.layouts import Placement, covering, place
from bci_online.streaming.plan import make_plan, some
from drivers.errors import InputError
from drivers.source import StreamInfo

log = logging.getLogger(__name__)

STARTER = "starter"
SHIPPED = PRESET_FOLDER / "starter.bci"
_CAP_KEYS = ("channels", "exclude", "reference", "notch", "rate")  # of `[signal]`


@dataclass(frozen=True)
class Starter:
    """The channels of each layout's model are sites. It is nobody's, and holds no one's trials."""

    layouts: tuple[Model, ...]
    participant = None

    @property
    def config(self) -> Config:
        return self.layouts[0].config

    @property
    def classes(self) -> tuple[str, ...]:
        return self.layouts[0].classes

    @property
    def calibration(self) -> Calibration:
        return self.layouts[0].calibration

    @property
    def sites(self) -> list[tuple[str, ...]]:
        return [layout.plan.channels for layout in self.layouts]

    def session_config(self, config: ConfigLike | None, overrides: Sequence[str] | None) -> Config:
        """Lay a session's config over the starter's. The keys that describe the cap are free."""
        return session_config(self.config, self.layouts[0].plan, config, overrides, _CAP_KEYS)

    def fitted_to(self, info: StreamInfo, config: Config) -> Model:
        """Return an ordinary model of the stream's electrodes over the motor cortex."""
        placement = place(self.sites, info, config.signal)
        sites = [self.sites[placement.layout][site] for site in placement.sites]
        named = [
            label if label.strip(".").casefold() == site.casefold() else f"{label} as {site}"
            for label, site in zip(placement.channels, sites, strict=True)
        ]
        log.info("The starter decodes from %s.", some(named))
        return self._fitted(placement, info, config)

    def covering(self, channels: Sequence[str], info: StreamInfo, config: Config) -> Model | None:
        """Return the model of exactly these channels, or None if no layout has a site for each."""
        placement = covering(self.sites, info, channels)
        return placement and self._fitted(placement, info, config)

    def _fitted(self, placement: Placement, info: StreamInfo, config: Config) -> Model:
        signal = config.signal.model_copy(update={"channels": placement.channels, "exclude": ()})
        plan = make_plan(signal, self.config.decoder.part, info)
        sites = np.array(placement.sites)
        # A reference electrode is judged by the limits of the first site.
        inputs = np.append(sites, np.zeros(len(plan.inputs) - len(sites), int))
        # The classes keep the starter's order, and no port or name of one session goes with it.
        events = config.events.model_copy(
            update={"classes": {name: config.events.classes[name] for name in self.classes}}
        )
        kept = {"events": events, "signal": config.signal, "source": config.source}

        def narrowed(model: Model) -> Model:
            source, arrays = model.source, model.decoder.to_arrays() | {"sites": sites}
            return Model(
                model.config.model_copy(update=kept),
                model.calibration,
                plan,
                model.config.decoder.build(plan.rate).load_arrays(arrays),
                replace(
                    source,
                    reference=source.reference[:, sites[:, None], sites],
                    subspace=source.subspace[:, sites[:, None], sites],
                    covariances=source.covariances[..., sites[:, None], sites],
                ),
                Limits(*(each[:, inputs] for each in model.limits)),
                model.sliding and narrowed(model.sliding),
            )

        return narrowed(self.layouts[placement.layout])


def open_model(model: Path | str) -> Model | Starter:
    """Open what `--model` names: "starter", a starter's file, or a model's."""
    path = Path(model)
    if str(model).casefold() == STARTER and not path.is_file():
        path = SHIPPED
    return read_file(path, _assemble)


def open_for_session(
    model: Path | str, config: ConfigLike | None, overrides: Sequence[str] | None
) -> tuple[Model | Starter, Config]:
    """Return a model and its session's config, which may name the file of the model's decoder."""
    load_part_files(config)
    trained = open_model(model)
    return trained, trained.session_config(config, overrides)


def open_starter(name: Path | str) -> Starter:
    if not isinstance(starter := open_model(name), Starter):
        raise InputError(
            f"{name} is one person's model, not a starter. Make one with bci-online calibrate "
            "--starter."
        )
    return starter


def save_starter(starter: Starter, path: Path | str) -> None:
    """Write a new file, whole or not at all."""
    documents = []
    arrays: Arrays = {}
    for index, layout in enumerate(starter.layouts):
        document, own = pack_model(layout)
        documents.append(document)
        # Single precision halves the file, and hides the last digits, which differ by machine.
        arrays |= {
            f"{index}/{name}": x.astype(np.float32) if x.dtype.kind == "f" else x
            for name, x in own.items()
        }
    write_file({"layouts": documents}, arrays, path)


def _assemble(document: dict, arrays: Arrays) -> Model | Starter:
    if "layouts" not in document:
        return assemble(document, arrays)
    wide = {name: x.astype(float) if x.dtype.kind == "f" else x for name, x in arrays.items()}
    layouts = [assemble(each, group(wide, str(n))) for n, each in enumerate(document["layouts"])]
    if not layouts or not all(layout.decoder.recentres for layout in layouts):
        raise ValueError("it has no layout that can be fitted to a cap")
    return Starter(tuple(layouts))
