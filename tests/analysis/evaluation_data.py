"""Small simulated studies: three channels, and a rhythm that fades on the cued side."""

import mne
import numpy as np

RATE_HZ, TRIAL_S, TRIALS, WARMUP = 128, 4, 32, 8
SHORT_WARMUP = [f"adaptation.warmup_trials={WARMUP}", "adaptation.block_trials=12"]


def simulated_raw(seed, *, effect=0.3, trials=TRIALS, texts=("1", "2")):
    rng = np.random.default_rng(seed)
    cues = rng.permutation(np.resize([0, 1], trials))
    onsets_s = 1 + TRIAL_S * np.arange(trials)
    volts = rng.normal(0, 1e-5, (3, RATE_HZ * (2 + TRIAL_S * trials)))
    for onset_s, cue in zip(onsets_s, cues, strict=True):
        gains = rng.lognormal(0, 0.1, 3)
        gains[2 * cue] *= 1 - effect
        volts[:, onset_s * RATE_HZ : (onset_s + TRIAL_S) * RATE_HZ] *= gains[:, None]
    volts *= rng.lognormal(0, 0.08, (3, 1))  # the day's drift
    raw = mne.io.RawArray(volts, mne.create_info(["C3", "Cz", "C4"], RATE_HZ, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(onsets_s, 0, np.take(texts, cues)))


def save(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")
    return path


def recording(folder, person, session):
    return folder / f"sub-{person:02}_ses-{session}_eeg.fif"


def simulated_study(folder, *, people=2, sessions=2, **options):
    for person in range(1, people + 1):
        for session in range(1, sessions + 1):
            save(simulated_raw([person, session], **options), recording(folder, person, session))
    return folder


def shorten_the_sham(monkeypatch):
    monkeypatch.setattr("bci_online.adaptation.sham._TRIALS", 120)


def answers(study):
    """Everything in a study's outcomes that is not a time."""
    return [
        (
            (each.row.label, each.person, each.session, each.permuted),
            [(d.cue, d.decoded, d.status, d.confidence) for d in each.played.decisions],
        )
        for each in study.outcomes
    ]
