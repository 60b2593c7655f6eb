"""The Shallow and Deep ConvNets as decoders.

torch only trains them. A trained network runs in NumPy, so the computer that decodes needs
neither torch nor a GPU, and gives the same decisions with or without one.
"""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bci_online.decoding.architectures import ARCHITECTURES, LOG_FLOOR, RATE_HZ
from bci_online.decoding.base import Array, Arrays, Decoder, Labels, Windows
from bci_online.decoding.lda import Linear
from bci_online.decoding.settings import CONVNET, ConvNetSettings, DecoderSettings
from drivers.errors import InputError, require


class ConvNet(Decoder):
    """The features are the input of the last layer, which is the fixed classifier.

    After cropped training they are averaged over the crops, which averages the crops' logits.
    """

    bands_hz = ((4.0, 38.0),)
    filter_order = 3
    default_rate_hz = RATE_HZ
    standardise = True
    folds = 3
    extra, needs_module = "deep", "torch"

    def __init__(
        self,
        depth: str = "shallow",
        convnet: ConvNetSettings = CONVNET,
        *,
        rate_hz: float = RATE_HZ,
        seed: int = 0,
    ) -> None:
        self.depth = depth
        self.convnet = convnet
        self.rate_hz = rate_hz
        self.seed = seed

    @classmethod
    def build(cls, section: DecoderSettings, rate_hz: float) -> Self:
        return cls(
            cls.name.removesuffix("-convnet"), section.convnet, rate_hz=rate_hz, seed=section.seed
        )

    def check(self, window_samples: int) -> None:
        self._input_samples(window_samples)
        require("torch", extra="deep", purpose=f"Training the {self.depth} ConvNet")

    def fit(self, X: Windows, y: Labels) -> Self:
        self.check(X.shape[-1])
        from bci_online.decoding.convnet_training import train

        shape = ARCHITECTURES[self.depth]
        positions = shape.positions(self._input_samples(X.shape[-1]))
        self.classes_, labels = np.unique(y, return_inverse=True)
        signals = X.reshape(len(X), -1, X.shape[-1])
        network = train(shape, signals, labels, self.convnet, positions=positions, seed=self.seed)
        self.blocks_, self.last_ = network.export()
        if not np.isfinite(self.predict_proba(X[:1])).all():
            raise InputError("ConvNet training diverged. Lower [decoder.convnet] learning_rate.")
        return self

    def _input_samples(self, window_samples: int) -> int:
        """Return the length that one prediction sees: the window's, or a crop's."""
        shortest = ARCHITECTURES[self.depth].min_samples
        shortest_s = np.ceil(100 * shortest / self.rate_hz) / 100
        window_s = window_samples / self.rate_hz
        if window_samples < shortest:
            raise InputError(
                f"The {self.depth} ConvNet needs a window of at least {shortest_s:g} s, "
                f"not {window_s:.2f} s. Lengthen [trial] window."
            )
        if self.convnet.training == "whole":
            return window_samples
        crop_samples = round(self.convnet.crop_s * self.rate_hz)
        if not shortest <= crop_samples <= window_samples:
            raise InputError(
                f"A crop of {self.convnet.crop_s:g} s does not fit. Set [decoder.convnet] crop_s "
                f"between {shortest_s:g} s and the window's {window_s:.2f} s."
            )
        return crop_samples

    def transform(self, X: Windows) -> Array:
        return np.stack([self._features(trial.reshape(-1, X.shape[-1])) for trial in X])

    def _features(self, x: Array) -> Array:
        """Follow `Network.forward` up to its last layer, for one (channels, samples)."""
        shape, dilation = ARCHITECTURES[self.depth], 1
        stride = 1 if self.convnet.training == "cropped" else shape.stride
        for kernel, bias in self.blocks_:
            x = np.tensordot(kernel, _taps(x, shape.kernel, dilation)) + bias[:, None]
            if shape.log_power:
                power = _taps(x * x, shape.pool, dilation)[..., ::stride].mean(axis=1)
                x = np.log(np.maximum(power, LOG_FLOOR))
            else:
                x = _taps(x, shape.pool, dilation)[..., ::stride].max(axis=1)
                x = np.maximum(x, np.expm1(np.minimum(x, 0)))
            dilation *= shape.stride // stride
        return _taps(x, len(self.last_.weights) // len(x), dilation).mean(axis=2).ravel()

    def classify(self, features: Array) -> Array:
        return self.last_.probabilities(features)

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"classes": self.classes_, **self.last_._asdict()}
        for index, (kernel, bias) in enumerate(self.blocks_):
            arrays |= {f"block{index}_kernel": kernel, f"block{index}_bias": bias}
        return arrays

    def load_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> Self:
        self.classes_ = arrays["classes"]
        self.last_ = Linear(arrays["weights"], arrays["bias"])
        self.blocks_ = [
            (arrays[f"block{index}_kernel"], arrays[f"block{index}_bias"])
            for index in range(len(ARCHITECTURES[self.depth].filters))
        ]
        return self


class ShallowConvNet(ConvNet):
    """Temporal and spatial convolution, square, mean pool and logarithm."""

    name = "shallow-convnet"


class DeepConvNet(ConvNet):
    """Four blocks of convolution, ELU and max pool."""

    name = "deep-convnet"


def _taps(x: Array, size: int, dilation: int) -> Array:
    """Return a view (rows, size, steps): at each step, `size` samples that are `dilation` apart."""
    spans = sliding_window_view(x, (size - 1) * dilation + 1, axis=1)
    return spans[:, :, ::dilation].swapaxes(1, 2)
