"""Time per trial of BOTDA against POT used well, on simulated features.

Our time is all that a trial costs: the move, and the update that follows it. Rivals take turns
trial by trial, and their median CPU times are compared. POT gets the plain Sinkhorn solver, as ours
is, and none of the out-of-sample map that its estimators build by default and BOTDA never uses.
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from bci_online.adaptation.calibration import Session, train
from bci_online.adaptation.settings import AdaptationSettings
from bci_online.adaptation.sinkhorn import import_pot
from bci_online.adaptation.transport import BotdaGl, BotdaS, Transport
from bci_online.decoding.csp_lda import CspLda
from benchmarks.table import Row

TIMED_TRIALS = 41

# Windows counts CPU time in steps of 16 ms.
_clock_s = time.perf_counter if sys.platform == "win32" else time.thread_time


def simulate(n_trials: int, *, day: int) -> Session:
    """Six sources whose power varies by trial, by class and by day."""
    rng = np.random.default_rng(day)
    labels = rng.permutation(n_trials) % 2
    gains = rng.normal(0, 0.25, (n_trials, 6)) + rng.normal(0, 0.2, 6)
    gains[np.arange(n_trials), labels] -= 0.35
    return np.exp(gains)[:, None, :, None] * rng.normal(size=(n_trials, 1, 6, 100)), labels


class Run:
    """A session that has had `trials` trials, in front of `anchors` calibration trials."""

    def __init__(self, kind: type[Transport], trials: int, anchors: int) -> None:
        settings, decoder = AdaptationSettings(), CspLda()
        source = train(decoder, [simulate(anchors, day=1)], settings)
        windows, cues = simulate(trials + TIMED_TRIALS, day=2)
        self._trials = zip(decoder.transform(windows), cues, strict=True)
        self._transport = kind(decoder, source, settings)
        for _ in range(trials):
            self.ours()

    def ours(self) -> None:
        transport, (features, cue) = self._transport, next(self._trials)
        if isinstance(transport, BotdaGl):
            transport.move_given_cue(features, cue)
        else:
            transport.move(features)
        transport.add(features, cue)
        transport.fit()

    def move(self) -> None:
        """Do only the part that a decision waits for."""
        self._transport.move(next(self._trials)[0])

    def lean(self) -> None:
        """Solve the plan with POT's bare solver, no more exactly than a decision needs."""
        transport, ot = self._transport, import_pot()
        anchors, entropy, _ = transport.choice
        cost = ot.dist(transport.features, anchors.features)
        cost /= np.median(cost)
        plan = ot.sinkhorn(transport.masses, anchors.masses, cost, entropy, stopThr=1e-5)
        plan[-1] @ anchors.features / plan[-1].sum()

    def pot(self) -> None:
        """Refit POT's estimator, and move the trials."""
        transport, da = self._transport, import_pot().da
        anchors, entropy, eta = transport.choice
        masses = iter([transport.masses, anchors.masses])
        terms = {
            "reg_e": entropy,
            "norm": "median",
            "distribution_estimation": lambda _: next(masses),
        }
        if transport.grouped:
            estimator = da.SinkhornL1l2Transport(reg_cl=eta, **terms)
        else:
            estimator = da.SinkhornTransport(
                method="sinkhorn", out_of_sample_map="ferradans", **terms
            )
        with warnings.catch_warnings(action="ignore"):
            estimator.fit(Xs=transport.features, ys=transport.cues, Xt=anchors.features)
        estimator.transform(Xs=transport.features)


def medians_ms(*rivals: Callable[[], None]) -> list[float]:
    times_ms = np.empty((TIMED_TRIALS, len(rivals)))
    for trial, rival in np.ndindex(times_ms.shape):
        start = _clock_s()
        rivals[rival]()
        times_ms[trial, rival] = 1000 * (_clock_s() - start)
    return np.median(times_ms, axis=0).tolist()


def measure() -> list[Row]:
    """Return rows of measure, target and result."""
    rows = []
    with threadpool_limits(1):
        for name, kind, trials, anchors in (
            ("BOTDA-S", BotdaS, 120, 20),
            ("BOTDA-S", BotdaS, 120, 360),
            ("BOTDA-GL", BotdaGl, 120, 20),
        ):
            run = Run(kind, trials, anchors)
            rivals = {"POT's estimator": run.pot} | (
                {} if kind.grouped else {"`ot.sinkhorn`": run.lean}
            )
            ours, *theirs = medians_ms(run.ours, *rivals.values())
            rows += [
                (
                    f"{name} against {rival}, {trials + TIMED_TRIALS // 2} x {anchors} points",
                    "",
                    f"{ours / its:.2f} of its time ({ours:.2f} against {its:.2f} ms)",
                )
                for rival, its in zip(rivals, theirs, strict=True)
            ]
        for name, kind, anchors in (("BOTDA-S", BotdaS, 120), ("BOTDA-GL", BotdaGl, 20)):
            early, late = medians_ms(Run(kind, 180, anchors).ours, Run(kind, 1980, anchors).ours)
            rows.append(
                (
                    f"{name}, trial 2,000 against trial 200",
                    "at most 1.5 times",
                    f"{late / early:.2f} times ({late:.2f} against {early:.2f} ms)",
                )
            )
        [ours] = medians_ms(Run(BotdaS, 200, 360).move)
        rows.append(("BOTDA-S, what a decision waits for, 200 x 360 points", "", f"{ours:.2f} ms"))
    return rows
