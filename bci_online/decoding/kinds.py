"""The table of decoders: how each is built, and the signal it was published with."""

from collections.abc import Callable
from dataclasses import dataclass

from bci_online.decoding.architectures import RATE_HZ
from bci_online.decoding.bag_of_features import BagOfFeatures
from bci_online.decoding.base import Decoder
from bci_online.decoding.convnet import ConvNet
from bci_online.decoding.csp_lda import CspLda
from bci_online.decoding.dwt_forest import DwtForest
from bci_online.decoding.fbcsp_elm import FbcspElm
from bci_online.decoding.settings import DecoderSettings


@dataclass(frozen=True)
class Kind:
    """A decoder and its defaults for the `[signal]` keys that a config leaves out."""

    build: Callable[[DecoderSettings, float], Decoder]  # from the settings and the windows' rate
    bands_hz: tuple[tuple[float, float], ...]
    filter_order: int = 4
    rate_hz: float | None = None  # None: decimate by a whole factor, as far as the bands allow
    standardise: bool = False  # exponential moving standardisation after the filters
    folds: int = 5  # refits in calibration's cross-validation


def _csp_lda(settings: DecoderSettings, rate_hz: float) -> Decoder:
    return CspLda(n_filters=settings.filters, shrinkage=settings.shrinkage)


def _fbcsp_elm(settings: DecoderSettings, rate_hz: float) -> Decoder:
    return FbcspElm(
        settings.elm, n_filters=settings.filters, shrinkage=settings.shrinkage, seed=settings.seed
    )


def _dwt_forest(settings: DecoderSettings, rate_hz: float) -> Decoder:
    return DwtForest(settings.forest, seed=settings.seed)


def _bag_of_features(settings: DecoderSettings, rate_hz: float) -> Decoder:
    return BagOfFeatures(settings.bag, settings.search, seed=settings.seed)


def _convnet(depth: str) -> Kind:
    def build(settings: DecoderSettings, rate_hz: float) -> Decoder:
        return ConvNet(depth, settings.convnet, rate_hz=rate_hz, seed=settings.seed)

    return Kind(build, ((4.0, 38.0),), filter_order=3, rate_hz=RATE_HZ, standardise=True, folds=3)


_FILTER_BANK = ((0.5, 4.0), (4.0, 8.0), (8.0, 12.0), (12.0, 20.0), (20.0, 30.0), (30.0, 45.0))

KINDS = {
    "csp-lda": Kind(_csp_lda, ((8.0, 30.0),)),
    "fbcsp-lda": Kind(_csp_lda, _FILTER_BANK),
    "fbcsp-elm": Kind(_fbcsp_elm, _FILTER_BANK),
    "dwt-forest": Kind(_dwt_forest, ((0.5, 50.0),), rate_hz=128.0),
    "bag-of-features": Kind(_bag_of_features, ((0.5, 50.0),), rate_hz=128.0),
    "shallow-convnet": _convnet("shallow"),
    "deep-convnet": _convnet("deep"),
}
