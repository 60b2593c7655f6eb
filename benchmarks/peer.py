"""What a lab would assemble today: mne-lsl's filtered stream, MNE's CSP, POT and scikit-learn.

`python -m benchmarks.peer TRAINED.pickle STREAM` decodes the same band and window as the
`motor-imagery` preset. It records nothing and checks no artifacts, which is in its favour.
"""

import pickle
import sys
import time
from collections import deque
from pathlib import Path

import mne
import numpy as np
import ot
from mne.decoding import CSP
from mne_lsl.lsl import StreamInfo, StreamOutlet
from mne_lsl.stream import StreamLSL
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.lean import BAND_HZ, ENTROPY, WARMUP_TRIALS, WINDOW_S

POLL_S = 0.001  # mne-lsl's default acquisition delay
BUFFER_S = 3  # mne-lsl copies its whole buffer for each chunk, so it is kept short


def read_trials(path: Path) -> tuple[list[str], np.ndarray, np.ndarray]:
    raw = mne.io.read_raw_bdf(path, preload=True)
    events = mne.find_events(raw, mask=0xFF)
    raw.pick([name for name in raw.copy().pick("eeg").ch_names if not name.startswith("EXG")])
    raw.apply_function(lambda row: 1e6 * (row - row[0]))
    raw.filter(*BAND_HZ, method="iir", phase="forward")
    epochs = mne.Epochs(raw, events, tmin=WINDOW_S[0], tmax=WINDOW_S[1], baseline=None)
    return raw.ch_names, epochs.get_data(), epochs.events[:, 2] - 1


def train(calibration: Path, out: Path) -> None:
    """Write the fitted estimators to `out`, and the lean script's arrays beside it."""
    mne.set_log_level("ERROR")
    channels, windows, labels = read_trials(calibration)
    csp = CSP(6, reg=0.01, log=True, cov_est="epoch", component_order="alternate")
    source = csp.fit_transform(windows, labels)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(source, labels)
    out.write_bytes(pickle.dumps((channels, csp, source, lda)))
    arrays = {"weights": lda.coef_[0], "bias": lda.intercept_[0]}
    np.savez(out.with_suffix(".npz"), filters=csp.filters_[:6], source=source, **arrays)


def main(trained: str, name: str) -> None:
    mne.set_log_level("ERROR")
    channels, csp, source, lda = pickle.loads(Path(trained).read_bytes())
    outlet = StreamOutlet(StreamInfo("peer-decisions", "Decisions", 1, 0, "string", "peer"))
    stream = StreamLSL(BUFFER_S, name=name).connect(acquisition_delay=None, timeout=10)
    stream.pick([*channels, "Status"]).filter(*BAND_HZ, picks="eeg")
    start, end = (round(edge_s * stream.info["sfreq"]) for edge_s in WINDOW_S)
    eeg, status = np.arange(len(channels)), np.array([len(channels)])
    seen: list[np.ndarray] = []
    ends: deque[int] = deque()
    position = last_code = 0

    def watch_cues(data: np.ndarray, stamps: np.ndarray, _: mne.Info) -> tuple:
        nonlocal position, last_code
        codes = data[:, status[0]].astype(int) & 0xFF
        ends.extend(position + end + np.flatnonzero(np.diff(codes, prepend=last_code) > 0))
        position, last_code = position + len(codes), codes[-1]
        return data, stamps

    stream.add_callback(watch_cues)
    while True:
        stream.acquire()
        if not ends or ends[0] > position:
            time.sleep(POLL_S)
            continue
        late = position - ends.popleft()
        data, _ = stream.get_data((end - start + late) / stream.info["sfreq"], picks=eeg)
        features = csp.transform(data[None, :, : end - start])
        seen.append(features[0])
        if len(seen) > WARMUP_TRIALS:
            today = np.array(seen)
            # POT's defaults take many times longer, to prepare a map that is not used here.
            transport = ot.da.SinkhornTransport(
                reg_e=ENTROPY, norm="median", method="sinkhorn", out_of_sample_map="ferradans"
            ).fit(Xs=today, Xt=source)
            features = transport.transform(Xs=today)[-1:]
        outlet.push_sample([str(lda.predict(features)[0])])


if __name__ == "__main__":
    main(*sys.argv[1:])
