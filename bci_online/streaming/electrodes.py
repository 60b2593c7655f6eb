"""Which electrodes are in use: watched second by second, and subject to the operator's word."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bci_online.streaming.actions import ActionQueue
from bci_online.streaming.artifacts import FLAT, FLAT_SHARE, LEAST_MARGIN, Limits, measure
from bci_online.streaming.filters import Array
from bci_online.streaming.windows import Raw
from drivers.channels import canonical
from drivers.source import Marker

log = logging.getLogger(__name__)

# An electrode is noisy when, in `needed` of the last `seconds`, its range or its mean step has
# risen by these factors more than the other electrodes' have. The worse the fault, the sooner.
# A single pop can touch two seconds, and must not drop it. A loose contact that keeps popping must.
#         needed, seconds, range, step
_NOISY = ((3, 3, 20, 8), (7, 20, 16, 8), (8, 60, 16, 8), (18, 20, 8, 4))
_RECOVERED = np.log([[6], [3]])  # range, step
_SUSPECT = np.log(2)
_RAIL_UV = 100_000.0  # a constant beyond this is the end of the amplifier's range
_SETTLE_S = 4  # the filters ring after a fault
_NOISY_WAIT_S, _LONGEST_WAIT_S = 10, 120
_MAINS_NAMED_UV, _MAINS_NAMED_S = 5.0, 5


class Use(NamedTuple):
    """The electrodes at one moment."""

    out: dict[str, str]  # those out of use: flat, railed, noisy, absent, excluded or dropped
    rows: tuple[int, ...]  # their places among the plan's inputs
    used: np.ndarray  # a mask of the others
    common: np.ndarray | None  # those whose mean can stand for the common mode; None for all
    too_few: bool
    allowance: Array  # (3, inputs): how far above usual the operator has accepted each level


class Change(NamedTuple):
    """A row of electrodes.tsv, with the time as a sample."""

    sample: int
    channel: str
    state: str  # dropped or restored
    reason: str


def fewest_needed(n_inputs: int) -> int:
    """Decoding needs half of the model's electrodes, and two if it has them."""
    return min(n_inputs, max(2, math.ceil(n_inputs / 2)))


class Electrodes:
    """Drops an electrode that fails and takes it back when it recovers.

    Everything follows from the samples and the recorded actions, so a replay does the same.
    `now` is replaced whole, for any thread to read.
    `window_s` is the longest window, which must be clean throughout before an electrode returns.
    `foreign` limits come from other people and another amplifier, so their scale says nothing.
    """

    def __init__(
        self,
        names: Sequence[str],
        limits: Limits,
        *,
        window_s: float,
        absent: Iterable[str] = (),
        excluded: Iterable[str] = (),
        automatic: bool = True,
        foreign: bool = False,
    ) -> None:
        self.foreign = foreign
        self.changes: deque[Change] = deque(maxlen=4096)  # for the caller to take
        self.complaints: dict[object, str] = {}  # each judge's standing alarm
        self._names, self._limits, self._automatic = tuple(names), limits, automatic
        self._rows = {canonical(name): row for row, name in enumerate(names)}
        self._actions = ActionQueue("drop", "restore")
        self._held = {
            self._rows[key]: "excluded" for key in map(canonical, excluded) if key in self._rows
        }
        self._held |= {self._names.index(name): "absent" for name in absent}
        self._faults: dict[int, str] = {}
        self._rises: deque[Array] = deque(maxlen=max(seconds for _, seconds, *_ in _NOISY))
        self._allowance = np.zeros_like(limits.usual)
        self._shortest_wait_s = math.ceil(window_s) + _SETTLE_S
        self._well_s, self._faint_s, self._relapses = np.zeros((3, len(names)), int)
        self._mains_s = self._watched = 0
        self.now = Use({}, (), np.ones(len(names), bool), None, False, self._allowance)
        self._history: deque[tuple[int, Use]] = deque(maxlen=256)
        self._publish(-1)

    @property
    def alarms(self) -> tuple[str, ...]:
        """What needs the operator now, worst first."""
        use = self.now
        if use.too_few:
            return (self._too_few(use),)
        failed = {name: why for name, why in use.out.items() if why in ("flat", "railed", "noisy")}
        own = (f"Decoding without {_listed(failed)}.",) if failed else ()
        return (*list(self.complaints.values())[:1], *own)

    def hear(self, markers: Iterable[Marker]) -> None:
        """Note the operator's actions among a block's markers, before its samples."""
        self._actions.add(markers)

    def at(self, end_sample: int) -> Use:
        """Return the state for a window that ends at `end_sample`; later events do not count."""
        for action in self._actions.due(end_sample):
            row = self._rows.get(canonical(str(action.value)))
            if row is None or self._held.get(row) == "absent":
                log.warning("Cannot %s %s: the model does not read it.", action.name, action.value)
            elif action.name == "drop":
                self._held[row] = "dropped"
            else:
                self._restore(row)
            self._publish(action.sample, by_operator=True)
        return next((use for at, use in reversed(self._history) if at < end_sample), self.now)

    def watch(self, second: Raw) -> None:
        """Take the next second of the stream."""
        if second.end_sample < self._history[-1][0]:  # another recording, counted from its start
            self._history = deque([(-1, self.now)], self._history.maxlen)
        self.at(second.end_sample)
        self._name_mains(second)
        if not self._automatic:
            return
        rise, flat = self._measure(second)
        self._rises.append(rise)
        self._faint_s = (self._faint_s + 1) * self._limits.collapsed(second.cleaned.samples)
        well = ~flat & (self._faint_s == 0) & (rise < _RECOVERED).all(axis=0)
        self._well_s = (self._well_s + 1) * well
        self._relapses[self._well_s > 5 * _LONGEST_WAIT_S] = 0
        before = dict(self._faults)
        for row in np.flatnonzero(self._noisy() & ~well).tolist():
            self._faults[row] = "noisy"
        for row in np.flatnonzero(flat | (self._faint_s >= 2)).tolist():
            railed = abs(np.median(second.cleaned.samples[row])) > _RAIL_UV
            self._faults[row] = "railed" if railed else "flat"
        # After a gap the filters have started afresh, so the end of a flat stretch does not ring.
        afresh = not 0 < second.end_sample - self._watched <= second.source_hz + 1
        self._watched = second.end_sample
        for row, fault in before.items():
            wait_s = max(self._shortest_wait_s, _NOISY_WAIT_S * (fault == "noisy"))
            if afresh and fault != "noisy" and not (flat[row] or self._faint_s[row]):
                self._forget(row)
            elif self._well_s[row] >= min(wait_s << min(self._relapses[row], 5), _LONGEST_WAIT_S):
                self._relapses[row] += 1  # so that a loose contact does not come and go
                self._forget(row)
        if self._faults != before:
            self._publish(second.end_sample)

    def _measure(self, second: Raw) -> tuple[Array, np.ndarray]:
        """Return the rise of range and step, (2, inputs), above the others, and which are flat."""
        trusted = np.ones_like(self.now.used) if self.now.common is None else self.now.common
        rise, flat = self._rise(second, trusted)
        # A failing electrode leaks into the others through the common mode that is subtracted.
        others = trusted & ~flat & (rise < _SUSPECT).all(axis=0)
        if others.any() and (others != trusted).any():
            rise, _ = self._rise(second, others, peers=trusted & ~flat)
        return rise, flat

    def _rise(
        self, second: Raw, common: np.ndarray, peers: np.ndarray | None = None
    ) -> tuple[Array, np.ndarray]:
        levels = measure(second.cleaned.samples, common)
        rise = (levels - self._limits.usual - self._allowance)[:FLAT]
        ranked = np.sort(rise[:, common if peers is None else peers], axis=1)
        shared = ranked[:, (ranked.shape[1] - 1) // 2, None]
        shared = shared if self.foreign else shared.clip(0)
        # A wide margin shows an electrode that the eyes or muscles reached at calibration too.
        leeway = self._limits.margin[:FLAT] - LEAST_MARGIN
        return rise - shared - leeway, levels[FLAT] >= FLAT_SHARE

    def _noisy(self) -> np.ndarray:
        noisy = np.zeros(len(self._names), bool)
        if self._rises[-1].max() > _RECOVERED.min():
            rises = np.array(self._rises)
            for needed, seconds, *factors in _NOISY:
                over = (rises[-seconds:] > np.log(factors)[:, None]).any(axis=1)
                noisy |= over.sum(axis=0) >= needed
        return noisy

    def _restore(self, row: int) -> None:
        """Undo a drop. Where there was none, accept a noisy electrode at its present level."""
        if self._held.pop(row, None) is None and self._faults.get(row) == "noisy":
            self._allowance = self._allowance.copy()
            self._allowance[:FLAT, row] += np.max(self._rises, axis=0)[:, row].clip(0)
            self._forget(row)

    def _forget(self, row: int) -> None:
        del self._faults[row]
        for rise in self._rises:
            rise[:, row] = 0

    def _publish(self, sample: int, *, by_operator: bool = False) -> None:
        before, reasons = self.now, dict(sorted((self._faults | self._held).items()))
        out = {self._names[row]: why for row, why in reasons.items()}
        too_few = len(self._names) - len(out) < fewest_needed(len(self._names))
        used = ~np.isin(np.arange(len(self._names)), list(reasons))
        trusted = used & ~self._allowance.any(axis=0)
        common = None if too_few or trusted.all() or not trusted.any() else trusted
        use = Use(out, tuple(reasons), used, common, too_few, self._allowance)
        self._history.append((sample, use))
        self.now = use
        gone = {name: why for name, why in out.items() if before.out.get(name) != why}
        back = [name for name in before.out if name not in out]
        at = max(sample, 0)
        for name, why in gone.items():
            self.changes.append(
                Change(at, name, "dropped", "operator" if why == "dropped" else why)
            )
        for name in back:
            self.changes.append(
                Change(at, name, "restored", "operator" if by_operator else "recovered")
            )
        if gone and too_few:
            log.warning("%s", self._too_few(use))
        elif gone:
            said = ", ".join(f"{name}: {why}" for name, why in gone.items())
            log.warning("%s. Decoding goes on with the other electrodes.", said)
        if back:
            log.info("%s: in use again.", ", ".join(back))

    def _too_few(self, use: Use) -> str:
        total = len(self._names)
        return (
            f"Too few electrodes are left to decode: {total - len(use.out)} of {total}, without "
            f"{_listed(use.out)}. Check the cap, its ground and reference, and the source."
        )

    def _name_mains(self, second: Raw) -> None:
        if self._mains_s < _MAINS_NAMED_S:
            self._mains_s = (self._mains_s + 1) * (second.cleaned.mains_uv >= _MAINS_NAMED_UV)
            if self._mains_s == _MAINS_NAMED_S:
                log.warning(
                    "There is %d Hz mains of up to %.0f µV RMS. The filters remove it, so it "
                    "rejects no trial, but it may point to a poor contact or ground.",
                    *(second.cleaned.mains_hz, second.cleaned.mains_uv),
                )


def _listed(reasons: dict[str, str]) -> str:
    shown = ", ".join(f"{name} ({why})" for name, why in list(reasons.items())[:6])
    return shown + (f" and {len(reasons) - 6} more" if len(reasons) > 6 else "")
