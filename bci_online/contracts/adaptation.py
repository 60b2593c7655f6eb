"""What every adaptation method promises, tried on simulated trials from a day that has drifted."""

import copy
from typing import Any

import numpy as np

from bci_online.adaptation.adaptive import AdaptiveDecoder
from bci_online.adaptation.base import NO_CUE, Adaptation
from bci_online.adaptation.calibration import train
from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.contracts.decoder import simulated
from bci_online.decoding.base import Array, Labels
from bci_online.decoding.csp_lda import CspLda

_GAINS = np.array([1.5, 0.8, 1.0, 1.2, 0.9])[:, None]
_SHARED = set(AdaptationSettings.model_fields)


def check(part: type[Adaptation], **settings: Any) -> None:
    """Decode a session several times, with its cues changed, for two classes and for three."""
    own = part.Settings.model_validate({k: v for k, v in settings.items() if k not in _SHARED})
    shared = {"warmup_trials": 6} | {k: v for k, v in settings.items() if k in _SHARED}
    chosen = part

    class Section(AdaptationSettings):  # so that a part need not be installed to be checked
        @property
        def part(self) -> type[Any]:
            return chosen

        @property
        def part_settings(self) -> Any:
            return own

    values: dict[str, Any] = dict(AdaptationSettings(**shared)) | {"method": part.name}
    for n_classes in (2, 3):
        _check_classes(part, Section.model_construct(**values), n_classes)


def _check_classes(part: type[Adaptation], section: AdaptationSettings, n_classes: int) -> None:
    decoder, training = CspLda(), simulated(1, n_classes, seed=1)
    source = train(decoder, [training], section)
    before = copy.deepcopy([decoder.to_arrays(), source.to_arrays()])
    windows, cues = simulated(1, n_classes, seed=2, per_class=8)

    def play(cues: Labels, *, clean: bool = True) -> Array:
        adaptive = AdaptiveDecoder(decoder, source, section, FeedbackSettings(), training=training)
        answers = []
        for window, cue in zip(_GAINS * windows, cues.tolist(), strict=True):
            try:
                answers.append(adaptive.decode(window, clean=clean).probabilities)
            except ValueError as error:
                raise AssertionError(f"It failed on trial {len(answers) + 1}: {error}") from error
            adaptive.learn(cue)
        return np.array(answers)

    answers = play(cues)
    assert np.allclose(answers.sum(axis=1), 1), "It must give probabilities that sum to 1."
    accuracy = np.mean(answers.argmax(axis=1) == cues)
    assert accuracy >= 0.75, f"It leaves only {accuracy:.0%} of trials with a plain rhythm right."
    assert np.array_equal(play(cues), answers), (
        "The same session must give the same answers, or no replay could repeat it. Seed it, and "
        "keep no state in the class."
    )
    changed = play(np.append(cues[:-4], (cues[-4:] + 1) % n_classes))
    assert np.array_equal(changed[:-3], answers[:-3]), "No answer may depend on its own cue."
    assert part.reads_cues or section.aligns or np.array_equal(changed, answers), (
        "Its answers depend on earlier cues, so it must set reads_cues = True."
    )
    assert np.isfinite(play(cues, clean=False)).all(), "It must answer before it has any trial."
    if part.cue_less == part.name:
        assert np.isfinite(play(np.full_like(cues, NO_CUE))).all(), "It must do without cues."
    for arrays, then in zip((decoder.to_arrays(), source.to_arrays()), before, strict=True):
        assert all(np.array_equal(x, then[name]) for name, x in arrays.items()), (
            "It must not change the decoder or the source. Work on a copy, and set refits = True."
        )
