"""A running session: the loop that supervises its threads, and what an operator may ask of it."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from bci_online.config.schema import Config
from bci_online.decoding.chance import chance_threshold
from bci_online.session.clerk import Clerk, Row
from bci_online.session.crew import Crew, Progress
from bci_online.session.cue_window import CueWindow
from bci_online.session.engine import Engine
from bci_online.session.gate.conditions import Gate
from bci_online.session.interrupts import on_interrupt
from bci_online.session.journal import Journal
from bci_online.session.past import INTERRUPTION, STOPPED, Past, Rearranged
from bci_online.session.reconcile import Reconciler
from bci_online.session.status import SessionStatus, State
from bci_online.session.steering import Steering
from bci_online.session.summary import Summary, closing_summary
from bci_online.session.viewer import View, Viewer
from bci_online.session.watch import Watch
from bci_online.storage.parts import rows_of
from bci_online.storage.recorder import Recorder
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.acquisition import Acquisition
from bci_online.streaming.ring import RingBuffer
from drivers.errors import RunError
from drivers.source import Source

__all__ = ["Session", "View"]

log = logging.getLogger(__name__)

_TICK_S = 0.1
_TAIL_S = 1.0  # recorded after the stimulus ends, so that its last code is in the file
_SILENT_S = 3.0  # a source that hangs does not say that it is lost
_SECURE_S = 0.5
_LOW_DISK_S = 1800
_NO_SIGNAL = "No signal from the amplifier."
_NO_WINDOW = "The cue window has closed. Reopen it to go on."
_LOW_DISK = f"The disk has room for under {_LOW_DISK_S // 60} min of signal."


class Session:
    """Acquisition, recorder, decoder, clerk and view each have a thread; the caller's supervises.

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
        self._past = past = past or Past()
        self._source, self._cues, self._live = source, cues, kind != "replay"
        self._trials = cues.n_trials if cues else trials
        self._interruptions = list(past.interruptions)
        self._end_at_s = math.inf
        self._halts = 0
        self._is_hung = False
        self._said: set[str] = set()

        self.ring = RingBuffer(self.info)
        self.ring.head = past.n_samples
        log_path = folder.path / "session.log" if folder else None
        self.journal, self._crew = Journal(log_path), Crew(log_path)
        self._clerk = Clerk(folder.path if folder else None, on_trial=on_trial)
        self._gate = engine.outputs.gate if engine else Gate(math.inf, live=False)
        hear = self._gate.hear if engine and self._live else None
        self._acquisition = Acquisition(source, self.ring, live=self._live, hear=hear)
        self._steering = Steering(
            self._gate, self._acquisition, cues, self._interrupted, live=self._live
        )
        self._viewer = Viewer(self, None)
        self._crew.add("source", self._acquisition.run)
        self._crew.add("clerk", partial(self._clerk.run, self.journal.drain))
        self._set_up_watch()
        self._set_up_recorder()
        self._set_up_decoder()
        if past.ending:
            self.act("part", past.trials)
            self._interrupted(past.ending)
        if cues:
            self.act("cues", "shown")

    @property
    def state(self) -> State:
        return self._steering.state

    def resume(self) -> None:
        """The operator's word: start the cues or the replay, or go on after a pause."""
        self._steering.resume()

    def pause(self) -> None:
        """Hold the commands at once and the cues after this trial. A live recording goes on."""
        self._steering.pause()

    def stop(self, reason: str = STOPPED) -> None:
        self._steering.stop(reason)

    def act(self, name: str, value: Any = None) -> None:
        """Put an action in the stream, from which the decoder and the recording take it."""
        self._acquisition.act(name, value)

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
            self._clerk.do(partial(self.folder.add_note, text))

    def status(self) -> SessionStatus:
        engine, rate_hz, reader = self.engine, self.info.rate_hz, self._decoder_reader
        scored, correct = engine.score if engine else ((), 0)
        position = reader.position if reader and not self._live else self.ring.head
        sliding = engine.sliding if engine else None
        unstored = self._recorder.unstored if self._recorder else 0
        return SessionStatus(
            state=self.state,
            position_s=position / rate_hz,
            duration_s=self.info.n_samples and self.info.n_samples / rate_hz,
            connected=not self._steering.signal_lost,
            recording=self._crew.is_alive("recorder"),
            disk_free_bytes=self._clerk.free_bytes,
            gaps=self._past.gaps + self._acquisition.gaps,
            samples_lost=self._past.samples_lost + self._acquisition.samples_lost + unstored,
            codes_lost=self.watch.reconciler.lost,
            amplifier=self.watch.amplifier,
            cue=self.watch.cue,
            trials=max(self._past.trials + self.watch.cues.count, engine.count if engine else 0),
            trials_planned=self._trials,
            scored=sum(scored),
            accuracy=correct / sum(scored) if any(scored) else None,
            chance_threshold=chance_threshold(scored, len(self.config.events.classes)),
            decoder_failed=self._is_hung or "decoder" in self._crew.failed,
            alarms=self._alarms(),
            pause_reason=self._steering.pause_reason,
            electrodes=engine.electrodes if engine else {},
            device=engine.outputs.state() if engine else None,
            thresholds=dict(sliding.thresholds) if sliding and sliding.adjustable else {},
            cue_window=self._cues.state if self._cues else None,
            simulated=self.info.simulated,
            part=self._past.part,
        )

    def run(self, view: View | None = None) -> Summary:
        """Run to the end, to `stop` or to Ctrl-C. Every file is closed before a fault is raised."""
        self._viewer = Viewer(self, view)
        # More BLAS threads gain nothing on matrices this small, and their spinning costs a core.
        with on_interrupt(self.stop), threadpool_limits(1, "blas"), self.journal:
            simulated = " The signal is simulated." if self.info.simulated else ""
            log.info("Reading %s at %g Hz.%s", self.info.name, self.info.rate_hz, simulated)
            for warning in self.standing:
                self.journal.keep(warning)
            if not view:
                self.resume()
            self._crew.start()
            self._viewer.start()
            try:
                while not self._is_over():
                    self._supervise()
                    self._crew.join("source", _TICK_S)
            except Exception as error:
                self._crew.fail("session", error)
            finally:
                self._wind_down()
            summary = self._write_summary()
            self._viewer.close()
        if self._crew.failure:
            raise self._crew.failure
        return summary

    def _set_up_watch(self) -> None:
        config, info = self.config, self.info
        reconciler = Reconciler(
            info.rate_hz,
            self._clerk if self.folder and self._live else None,
            expected=self._live and config.triggers.has_hardware and info.has_status,
        )
        expects_cues = self.kind == "calibration" or (self.kind == "run" and not config.slides)
        self.watch = Watch(self.ring.reader(), info, config, reconciler, expects_cues=expects_cues)

    def _set_up_recorder(self) -> None:
        self._recorder = None
        if self.folder and self._live:
            path = self.folder.file("eeg.bdf", self._past.part)
            self._recorder = Recorder(path, self.info, self.ring)
            self._crew.add("recorder", self._recorder.run)
            # No trial is on the disk without its signal, so a replay repeats it after any crash.
            self._clerk.before_trial = partial(self._recorder.secure, _SECURE_S)

    def _set_up_decoder(self) -> None:
        self._decoder_reader = self._progress = None
        if not (self.folder and self.engine):
            return
        self._decoder_reader = self.ring.reader(lossless=not self._live)
        self._progress = Progress(self._decoder_reader, self.ring)
        rows = rows_of(self._past.info, self.info) if self._past.info else None
        reader: Any = Rearranged(self._decoder_reader, rows) if rows else self._decoder_reader
        self._crew.add("decoder", partial(self.engine.run, reader, self._clerk.table))
        if self._live:
            self.engine.outputs.act = self.act
            self.engine.outputs.begin(self.info.rate_hz, self.folder.path, self._past.n_samples)

    def _act_on_electrode(self, action: str, name: str) -> None:
        if self.engine and name in self.engine.model.plan.inputs:
            self.act(action, name)
        else:
            log.warning("The decoder does not use an electrode called %s.", name)

    def _interrupted(self, reason: str) -> None:
        reason = reason[:120]
        at_s = round(self.ring.head / self.info.rate_hz, 3)
        self._interruptions.append({"time": at_s, "reason": reason})
        self.act(INTERRUPTION, reason)

    def _alarms(self) -> tuple[str, ...]:
        engine = self.engine
        found = (
            _NO_SIGNAL if self._steering.signal_lost else None,
            _NO_WINDOW if self._cues and self._cues.state == "closed" else None,
            *self._crew.failed.copy().values(),
            *self.watch.alarms,
            *(engine.alarms if engine else ()),
            engine.outputs.error if engine else None,
            _LOW_DISK if self._is_disk_low() else None,
        )
        return tuple(filter(None, found))

    def _is_disk_low(self) -> bool:
        free_bytes, bytes_per_s = (
            self._clerk.free_bytes,
            3 * (len(self.info.channels) + 1) * self.info.rate_hz,
        )
        return (
            bool(self._recorder)
            and free_bytes is not None
            and free_bytes < _LOW_DISK_S * bytes_per_s
        )

    def _is_over(self) -> bool:
        crew = self._crew
        if self._steering.stop_reason or time.perf_counter() >= self._end_at_s:
            return True
        if any(map(crew.has_ended, ("source", "recorder", "clerk"))):
            return True
        if self._cues:  # it says when it has shown its last screen
            return False
        if self._decoder_reader:
            crew.check()
            if not (self._live and (self._is_hung or "decoder" in crew.failed)):
                return crew.has_ended("decoder") or self._is_hung
        return self._past.trials + self.watch.trials_ended >= (self._trials or math.inf)

    def _supervise(self) -> None:
        self._crew.check()
        if self._live:
            is_silent = time.perf_counter() - self._acquisition.heard_s > _SILENT_S
            self._steering.hear_signal(
                lost=is_silent or not getattr(self._source, "connected", True)
            )
        if self._cues:
            self._hear_cues(self._cues)
        self.watch.poll(self.ring.head)
        self._is_hung = self._crew.is_alive("decoder") and bool(
            self._progress and self._progress.is_hung()
        )
        if "decoder" in self._crew.failed:
            self._gate.shut("decoder failed")
        if self._viewer.is_lost and self.state != "running":
            if self._live:  # cues and devices never start without the operator
                self.stop("the operator's view failed")
            else:
                self.resume()
        alarms = self._alarms()
        for text in {_LOW_DISK, self.engine and self.engine.outputs.error} - self._said:
            if text and text in alarms:
                self._said.add(text)
                log.warning("%s", text)
        if self._cues:
            self._cues.process.alarm(alarms[0] if alarms else None)

    def _hear_cues(self, cues: CueWindow) -> None:
        for report in cues.poll():
            if report.kind == "warning":
                log.warning("%s", report.text)
            elif report.kind == "pausing":
                self._steering.pause(by_key=True)
            elif report.kind == "resumed" and report.text:  # not the echo of our own word
                self._steering.resume(by_key=True, halts=self._halts)
            elif report.kind == "died" and cues.has_more and self._viewer.attended:
                log.error("%s %s", _NO_WINDOW, report.text)
                self._steering.lose_window()
            elif report.kind in ("finished", "aborted", "died"):
                self._gate.shut("stopped")
                self._end_at_s = min(self._end_at_s, time.perf_counter() + _TAIL_S)
                if report.kind == "died" and cues.has_more:
                    self._crew.fail("cue window", RunError(report.text))
        self._halts = self._steering.halts
        # Without markers, no code on Status is known to be ours, and every trial would be lost.
        if cues.n_shown >= 2 and not cues.is_heard:
            cues.is_heard = True
            if not any(not event.on_status for event in self.watch.events):
                self.act("cues", "any")
                log.warning(
                    "The cue window's LSL markers do not arrive, so every cue code on Status now "
                    "starts a trial. Check the firewall with `bci-online doctor`."
                )

    def _wind_down(self) -> None:
        crew = self._crew
        self._steering.end()
        self._acquisition.stop()
        crew.join("source", 1.0)
        self.ring.close()  # also where the source hangs
        crew.join("recorder")
        while crew.is_alive("decoder") and self._progress and not self._progress.is_hung():
            crew.join("decoder", _TICK_S)
        if crew.is_alive("decoder"):
            crew.fail("decoder", TimeoutError("it did not answer"))
        self.watch.poll(self.ring.head)
        self.watch.reconciler.finish(self.ring.head)
        self._clerk.finish()
        crew.join("clerk")
        crew.check()

    def _write_summary(self) -> Summary:
        if not self.folder:
            return {}
        status, failure = self.status(), self._crew.failure
        is_cut = status.position_s < (status.duration_s or 0) or status.trials < (self._trials or 0)
        is_cut |= bool(failure) and not (self._trials or status.duration_s)
        ending = self._steering.stop_reason or (str(failure) if failure else STOPPED)
        counts = Past(
            duration_s=status.position_s,
            trials=status.trials,
            gaps=status.gaps,
            samples_lost=status.samples_lost,
            sent=self._past.sent + (status.device.sent if status.device else 0),
            withheld=self._past.withheld + (status.device.withheld if status.device else 0),
            interruptions=tuple(self._interruptions),
        )
        summary = closing_summary(
            *(self.folder, self.config, self.engine, counts),
            planned=self._trials,
            stopped_early=ending if is_cut else None,
            decoder_overruns=self._decoder_reader.overruns if self._decoder_reader else 0,
            error=str(failure) if failure else None,
        )
        try:
            self.folder.write_json("summary.json", summary)
        except OSError as error:
            self._crew.fail("session", RunError(f"Cannot write the summary ({error.strerror})."))
        return summary
