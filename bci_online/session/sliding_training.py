"""Train a model's twin for short sliding windows, on crops of the trials."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from bci_online.adaptation.base import AlignmentAlone
from bci_online.adaptation.calibration import Session, held_out, train
from bci_online.decoding.base import Decoder
from bci_online.decoding.lda import softmax
from bci_online.storage.model import Model, with_window
from drivers.errors import InputError

if TYPE_CHECKING:
    from bci_online.decoding.riemann import Riemann

log = logging.getLogger(__name__)

_MOST_CROPS = 6  # of one trial
_KEPT_CROPS = 120  # in the model, to set the scale of evidence
_FOLDS = 3


def crops(session: Session, samples: int) -> Session:
    """Cut each window into evenly spaced crops that overlap by about half, trial by trial."""
    windows, labels = session
    spare = windows.shape[-1] - samples
    count = min(_MOST_CROPS, 1 + max(1, round(2 * spare / samples)))
    starts = np.linspace(0, spare, count).round().astype(int)
    cut = np.stack([windows[..., start : start + samples] for start in starts], axis=1)
    return cut.reshape(-1, *cut.shape[2:]), np.repeat(labels, count)


def train_sliding(
    model: Model, new_decoder: Callable[[], Decoder], sessions: list[Session]
) -> Model | None:
    """Fit a decoder for `[evidence] window_s`; None if the trial's window is no longer."""
    window_s, (start_s, end_s) = model.config.evidence.window_s, model.config.trial.window
    decoder, samples = new_decoder(), model.plan.samples(window_s)
    if samples >= model.plan.samples(end_s - start_s):
        return None
    try:
        decoder.check(samples)
    except InputError:
        log.warning("This decoder needs more than %g s, so it slides whole windows.", window_s)
        return None
    aligned = model.config.adaptation.with_method(AlignmentAlone.name)
    cropped = [crops(each, samples) for each in sessions if len(each[1])]
    source = train(decoder, cropped, aligned)
    if decoder.recentres:  # it has cross-validated itself
        riemann = cast("Riemann", decoder)
        unseen = softmax(riemann.sharpness_ * riemann.held_out_)
    else:
        unseen = held_out(new_decoder, cropped, aligned, _FOLDS)
    classes = [np.flatnonzero(source.labels == label) for label in decoder.classes_]
    step = -(-len(source.labels) // _KEPT_CROPS)
    kept = np.sort(np.concatenate([members[::step] for members in classes]))
    source = replace(
        source,
        features=source.features[kept],
        labels=source.labels[kept],
        covariances=source.covariances[kept],
    )
    config = with_window(model.config, window_s)
    return replace(model, config=config, decoder=decoder, source=source, held_out=unseen[kept])
