"""The table of decoders: how each is built, and the signal it was published with."""

from collections.abc import Callable
from dataclasses import dataclass

from bci_online.decoding.base import Decoder
from bci_online.decoding.csp_lda import CspLda
from bci_online.decoding.settings import DecoderSettings


@dataclass(frozen=True)
class Kind:
    """A decoder and its defaults for the `[signal]` keys that a config leaves out."""

    build: Callable[[DecoderSettings, float], Decoder]  # from the settings and the windows' rate
    bands_hz: tuple[tuple[float, float], ...]
    filter_order: int = 4
    rate_hz: float | None = None  # None: decimate by a whole factor, as far as the bands allow
    standardise: bool = False  # exponential moving standardisation after the filters


def _csp_lda(settings: DecoderSettings, rate_hz: float) -> Decoder:
    return CspLda(n_filters=settings.filters, shrinkage=settings.shrinkage)


_FILTER_BANK = ((0.5, 4.0), (4.0, 8.0), (8.0, 12.0), (12.0, 20.0), (20.0, 30.0), (30.0, 45.0))

KINDS = {
    "csp-lda": Kind(_csp_lda, ((8.0, 30.0),)),
    "fbcsp-lda": Kind(_csp_lda, _FILTER_BANK),
}
