"""An adaptation method: it moves a session's features toward the calibration's."""

import numpy as np

from bci_online.parts import Adaptation, Field, Settings


class MeanKeys(Settings):
    pace: float = Field(0.05, gt=0, le=1, description="The weight of the newest trial in the mean.")


class RunningMean(Adaptation):
    """Subtracts the drift of the features' mean."""

    name = cue_less = "running-mean"
    Settings = MeanKeys
    reads_cues = False
    _drift: np.ndarray | float = 0.0

    def add(self, features: np.ndarray, cue: int) -> None:
        drift = features - self.source.features.mean(axis=0)
        self._drift = self._drift + self.settings.part_settings.pace * (drift - self._drift)

    def move(self, features: np.ndarray) -> np.ndarray:
        return features - self._drift
