"""A running session as a view knows it: what it shows, and what an operator may ask of it."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from bci_online.config.schema import Config
from bci_online.decoding.chance import chance_threshold
from bci_online.session.clerk import Row
from bci_online.session.cue_window import CueWindow
from bci_online.session.engine import Engine
from bci_online.session.interrupts import on_interrupt
from bci_online.session.past import STOPPED, Past
from bci_online.session.status import SessionStatus, State
from bci_online.session.summary import Summary, closing_summary
from bci_online.session.supervisor import Supervisor
from bci_online.session.viewer import View, Viewer
from bci_online.storage.session_folder import SessionFolder
from bci_online.storage.whole_file import room_kept
from drivers.errors import RunError
from drivers.source import Source

__all__ = ["Session", "View"]

log = logging.getLogger(__name__)

_SUMMARY_BYTES = 1 << 15


class Session:
    """A session, from its first sample to its summary.

    The recording comes first: it outlives a failure of the decoder or the view. Any thread may
    call the operator's methods and `status`, and none of them waits.
    """

    def __init__(
        self,
        kind: Literal["run", "replay", "calibration", "monitor"],
        source: Source,
        config: Config,
        *,
        folder: SessionFolder | None = None,
        engine: Engine | None = None,
        cues: CueWindow | None = None,
        trials: int | None = None,
        past: Past | None = None,
        standing: Sequence[str] = (),
        on_trial: Callable[[Row], None] | None = None,
    ) -> None:
        self.kind, self.info, self.config = kind, source.info, config
        self.folder, self.engine, self.standing = folder, engine, tuple(standing)
        self._cues = cues
        self._supervisor = supervisor = Supervisor(
            kind, source, config, folder, engine, cues, trials, past or Past(), on_trial
        )
        self.ring, self.watch, self.journal = supervisor.ring, supervisor.watch, supervisor.journal

    @property
    def state(self) -> State:
        return self._supervisor.steering.state

    def resume(self) -> None:
        """The operator's word: start the cues or the replay, or go on after a pause."""
        self._supervisor.steering.resume()

    def pause(self) -> None:
        """Hold the commands at once and the cues after this trial. A live recording goes on."""
        self._supervisor.steering.pause()

    def stop(self, reason: str = STOPPED) -> None:
        self._supervisor.steering.stop(reason)

    def act(self, name: str, value: Any = None) -> None:
        """Put an action in the stream, from which the decoder and the recording take it."""
        self._supervisor.acquisition.act(name, value)

    def drop_electrode(self, name: str) -> None:
        self._act_on_electrode("drop", name)

    def restore_electrode(self, name: str) -> None:
        self._act_on_electrode("restore", name)

    def set_threshold(self, name: str, value: float) -> None:
        """Move a class's threshold of evidence. One that cannot be set gets a warning."""
        try:
            if not (self.engine and self.engine.sliding):
                raise ValueError("This session has no thresholds.")
            self.engine.sliding.check_threshold(name, value)
        except ValueError as error:
            log.warning("%s", error)
        else:
            self.act("threshold", [name, float(value)])

    def reopen_cues(self) -> None:
        """Open a cue window that has died. The cues then wait for `resume`."""
        if self._cues and self.state != "ended":
            self._cues.reopen(lambda: log.info("The cue window is open again."))

    def add_note(self, text: str) -> None:
        if self.folder and text.strip():
            self._supervisor.clerk.do(partial(self.folder.add_note, text))

    def status(self) -> SessionStatus:
        inner = self._supervisor
        engine, rate_hz, reader = self.engine, self.info.rate_hz, inner.decoder_reader
        scored, correct = engine.score if engine else ((), 0)
        position = reader.position if reader and self.kind == "replay" else self.ring.head
        sliding = engine.sliding if engine else None
        unstored = inner.recorder.unstored if inner.recorder else 0
        return SessionStatus(
            state=self.state,
            position_s=position / rate_hz,
            duration_s=self.info.n_samples and self.info.n_samples / rate_hz,
            connected=not inner.steering.signal_lost,
            recording=inner.crew.is_alive("recorder"),
            disk_free_bytes=inner.clerk.free_bytes,
            gaps=inner.past.gaps + inner.acquisition.gaps,
            samples_lost=inner.past.samples_lost + inner.acquisition.samples_lost + unstored,
            codes_lost=self.watch.reconciler.lost,
            amplifier=self.watch.amplifier,
            cue=self.watch.cue,
            trials=max(inner.past.trials + self.watch.cues.count, engine.count if engine else 0),
            trials_planned=inner.trials,
            scored=sum(scored),
            accuracy=correct / sum(scored) if any(scored) else None,
            chance_threshold=chance_threshold(scored, len(self.config.events.classes)),
            decoder_failed=inner.is_hung or "decoder" in inner.crew.failed,
            alarms=inner.alarms(),
            pause_reason=inner.steering.pause_reason,
            electrodes=engine.electrodes if engine else {},
            device=engine.outputs.state() if engine else None,
            thresholds=dict(sliding.thresholds) if sliding and sliding.adjustable else {},
            cue_window=self._cues.state if self._cues else None,
            simulated=self.info.simulated,
            part=inner.past.part,
        )

    def run(self, view: View | None = None) -> Summary:
        """Run to the end, to `stop` or to Ctrl-C. Every file is closed before a fault is raised."""
        viewer = Viewer(self, view)
        # More BLAS threads gain nothing on matrices this small, and their spinning costs a core.
        with on_interrupt(self.stop), threadpool_limits(1, "blas"), self.journal:
            simulated = " The signal is simulated." if self.info.simulated else ""
            log.info("Reading %s at %g Hz.%s", self.info.name, self.info.rate_hz, simulated)
            for warning in self.standing:
                self.journal.keep(warning)
            if not view:
                self.resume()
            with room_kept(self.folder.path if self.folder else None, _SUMMARY_BYTES):
                self._supervisor.run(viewer)
            summary = self._write_summary()
            viewer.close()
        if self._supervisor.crew.failure:
            raise self._supervisor.crew.failure
        return summary

    def _act_on_electrode(self, action: str, name: str) -> None:
        if self.engine and name in self.engine.model.plan.inputs:
            self.act(action, name)
        else:
            log.warning("The decoder does not use an electrode called %s.", name)

    def _write_summary(self) -> Summary:
        inner = self._supervisor
        if not self.folder:
            return {}
        status, failure = self.status(), inner.crew.failure
        is_cut = status.position_s < (status.duration_s or 0) or status.trials < (inner.trials or 0)
        is_cut &= not (self.engine and self.engine.is_done)
        is_cut |= bool(failure) and not (inner.trials or status.duration_s)
        ending = inner.steering.stop_reason or (str(failure) if failure else STOPPED)
        counts = Past(
            duration_s=status.position_s,
            trials=status.trials,
            gaps=status.gaps,
            samples_lost=status.samples_lost,
            sent=inner.past.sent + (status.device.sent if status.device else 0),
            withheld=inner.past.withheld + (status.device.withheld if status.device else 0),
            interruptions=tuple(inner.interruptions),
        )
        summary = closing_summary(
            *(self.folder, self.config, self.engine, counts),
            planned=inner.trials,
            stopped_early=ending if is_cut else None,
            decoder_overruns=inner.decoder_reader.overruns if inner.decoder_reader else 0,
            error=str(failure) if failure else None,
        )
        try:
            self.folder.write_json("summary.json", summary)
        except OSError as error:
            inner.crew.fail("session", RunError(f"Cannot write the summary ({error.strerror})."))
        return summary
