"""Wire up a session's threads, watch over them, and know when it is over."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from bci_online.config.schema import Config
from bci_online.session.clerk import Clerk, Row
from bci_online.session.crew import Crew, Progress
from bci_online.session.cue_window import CueWindow
from bci_online.session.engine import Engine
from bci_online.session.gate.conditions import Gate
from bci_online.session.journal import Journal
from bci_online.session.past import INTERRUPTION, Past, Rearranged
from bci_online.session.reconcile import Reconciler
from bci_online.session.steering import Steering
from bci_online.session.viewer import Viewer
from bci_online.session.watch import Watch
from bci_online.storage.parts import rows_of
from bci_online.storage.recorder import Recorder
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.acquisition import Acquisition
from bci_online.streaming.ring import RingBuffer
from drivers.errors import RunError
from drivers.source import Source

log = logging.getLogger(__name__)

_TICK_S = 0.1
_TAIL_S = 1.0  # recorded after the stimulus ends, so that its last code is in the file
_SILENT_S = 3.0  # a source that hangs does not say that it is lost
_HUNG_S, _HUNG_AT_END_S = 30.0, 8.0  # with samples waiting; a refit may take some seconds
_SECURE_S = 0.5
_LOW_DISK_S = 1800
_NO_SIGNAL = "No signal from the amplifier."
_NO_WINDOW = "The cue window has closed. Reopen it to go on."
_LOW_DISK = f"The disk has room for under {_LOW_DISK_S // 60} min of signal."


class Supervisor:
    """Source, recorder, decoder and clerk each have a thread; the caller's watches over them.

    It touches neither the disk nor the terminal, so nothing delays its answer to a fault.
    """

    def __init__(
        self,
        kind: str,
        source: Source,
        config: Config,
        folder: SessionFolder | None,
        engine: Engine | None,
        cues: CueWindow | None,
        trials: int | None,
        past: Past,
        on_trial: Callable[[Row], None] | None,
    ) -> None:
        self._info, self._config, self._folder, self._engine = source.info, config, folder, engine
        self.past = past
        self._source, self._cues, self._live = source, cues, kind != "replay"
        self.trials = cues.n_trials if cues else trials
        self.interruptions = list(past.interruptions)
        self._end_at_s = math.inf
        self._halts = 0
        self.is_hung = False
        self._said: set[str] = set()

        self.ring = RingBuffer(self._info)
        self.ring.head = past.n_samples
        log_path = folder.path / "session.log" if folder else None
        self.journal, self.crew = Journal(log_path), Crew(log_path)
        self.clerk = Clerk(folder.path if folder else None, on_trial=on_trial)
        self._gate = engine.outputs.gate if engine else Gate(math.inf, live=False)
        hear = self._gate.hear if engine and self._live else None
        self.acquisition = Acquisition(source, self.ring, live=self._live, hear=hear)
        self.steering = Steering(
            self._gate, self.acquisition, cues, self._interrupted, live=self._live
        )
        self.crew.add("source", self.acquisition.run)
        self.crew.add("clerk", partial(self.clerk.run, self.journal.drain))
        self._set_up_watch(kind)
        self._set_up_recorder()
        self._set_up_decoder()
        if past.ending:
            self.acquisition.act("part", past.trials)
            self._interrupted(past.ending)
        if cues:
            self.acquisition.act("cues", "shown")

    def run(self, viewer: Viewer) -> None:
        """Start the threads, supervise them until the session is over, and close its files."""
        self._viewer = viewer
        self.crew.start()
        self._viewer.start()
        try:
            while not self._is_over():
                self._supervise()
                self.crew.join("source" if self.crew.is_alive("source") else "decoder", _TICK_S)
        except Exception as error:
            self.crew.fail("session", error)
        finally:
            self._wind_down()

    def _set_up_watch(self, kind: str) -> None:
        config, info = self._config, self._info
        reconciler = Reconciler(
            info.rate_hz,
            self.clerk if self._folder and self._live else None,
            expected=self._live and config.triggers.has_hardware and info.has_status,
        )
        expects_cues = kind == "calibration" or (kind == "run" and not config.slides)
        self.watch = Watch(self.ring.reader(), info, config, reconciler, expects_cues=expects_cues)

    def _set_up_recorder(self) -> None:
        self.recorder = None
        if self._folder and self._live:
            path = self._folder.file("eeg.bdf", self.past.part)
            self.recorder = Recorder(path, self._info, self.ring)
            self.crew.add("recorder", self.recorder.run)
            # No trial is on the disk without its signal, so a replay repeats it after any crash.
            self.clerk.before_trial = partial(self.recorder.secure, _SECURE_S)

    def _set_up_decoder(self) -> None:
        self.decoder_reader = self._progress = None
        if not (self._folder and self._engine):
            return
        self.decoder_reader = self.ring.reader(lossless=not self._live)
        self._progress = Progress(self.decoder_reader, self.ring)
        rows = rows_of(self.past.info, self._info) if self.past.info else None
        reader: Any = Rearranged(self.decoder_reader, rows) if rows else self.decoder_reader
        self.crew.add("decoder", partial(self._engine.run, reader, self.clerk.table))
        if self._live:
            self._engine.outputs.act = self.acquisition.act
            self._engine.outputs.begin(self._info.rate_hz, self._folder.path, self.past.n_samples)

    def _interrupted(self, reason: str) -> None:
        reason = reason[:120]
        at_s = round(self.ring.head / self._info.rate_hz, 3)
        self.interruptions.append({"time": at_s, "reason": reason})
        self.acquisition.act(INTERRUPTION, reason)

    def alarms(self) -> tuple[str, ...]:
        engine = self._engine
        found = (
            _NO_SIGNAL if self.steering.signal_lost else None,
            _NO_WINDOW if self._cues and self._cues.state == "closed" else None,
            *self.crew.failed.copy().values(),
            *self.watch.alarms,
            *(engine.alarms if engine else ()),
            engine.outputs.error if engine else None,
            _LOW_DISK if self._is_disk_low() else None,
        )
        return tuple(filter(None, found))

    def _is_disk_low(self) -> bool:
        free_bytes, bytes_per_s = (
            self.clerk.free_bytes,
            3 * (len(self._info.channels) + 1) * self._info.rate_hz,
        )
        return (
            bool(self.recorder)
            and free_bytes is not None
            and free_bytes < _LOW_DISK_S * bytes_per_s
        )

    def _is_over(self) -> bool:
        crew = self.crew
        if self.steering.stop_reason or time.perf_counter() >= self._end_at_s:
            return True
        if crew.has_ended("recorder") or crew.has_ended("clerk"):
            return True
        if crew.has_ended("source") and (self._live or not self.decoder_reader):
            return True
        if self._cues:  # it says when it has shown its last screen
            return False
        if self.decoder_reader:
            crew.check()
            if not (self._live and (self.is_hung or "decoder" in crew.failed)):
                return crew.has_ended("decoder") or self.is_hung
        return self.past.trials + self.watch.trials_ended >= (self.trials or math.inf)

    def _supervise(self) -> None:
        self.crew.check()
        if self._live:
            is_silent = time.perf_counter() - self.acquisition.heard_s > _SILENT_S
            self.steering.hear_signal(
                lost=is_silent or not getattr(self._source, "connected", True)
            )
        if self._cues:
            self._hear_cues(self._cues)
        self.watch.poll(self.ring.head)
        self.is_hung = self.crew.is_alive("decoder") and bool(
            self._progress and self._progress.is_hung(_HUNG_S)
        )
        if "decoder" in self.crew.failed:
            self._gate.shut("decoder failed")
        if self._viewer.is_lost and self.steering.state != "running":
            if self._live:  # cues and devices never start without the operator
                self.steering.stop("the operator's view failed")
            else:
                self.steering.resume()
        alarms = self.alarms()
        for text in {_LOW_DISK, self._engine and self._engine.outputs.error} - self._said:
            if text and text in alarms:
                self._said.add(text)
                log.warning("%s", text)
        if self._cues:
            self._cues.process.alarm(alarms[0] if alarms else None)

    def _hear_cues(self, cues: CueWindow) -> None:
        for report in cues.poll():
            if report.kind == "warning":
                log.warning("%s", report.text)
            elif report.kind == "code":
                self.watch.reconciler.hear_sent(str(report.code), self.ring.head)
            elif report.kind == "pausing":
                self.steering.pause(by_key=True)
            elif report.kind == "resumed" and report.text:  # not the echo of our own word
                self.steering.resume(by_key=True, halts=self._halts)
            elif report.kind == "died" and cues.has_more and self._viewer.attended:
                log.error("%s %s", _NO_WINDOW, report.text)
                self.steering.lose_window()
            elif report.kind in ("finished", "aborted", "died"):
                self._gate.shut("stopped")
                self._end_at_s = min(self._end_at_s, time.perf_counter() + _TAIL_S)
                if report.kind == "died" and cues.has_more:
                    self.crew.fail("cue window", RunError(report.text))
        self._halts = self.steering.halts
        for marker in self.watch.reconciler.vouch(self.ring.head):
            self.acquisition.mark(marker)

    def _wind_down(self) -> None:
        crew = self.crew
        self.steering.end()
        self.acquisition.stop()
        crew.join("source", 1.0)
        self.ring.close()  # also where the source hangs
        crew.join("recorder")
        progress = self._progress
        while crew.is_alive("decoder") and progress and not progress.is_hung(_HUNG_AT_END_S):
            crew.join("decoder", _TICK_S)
        if crew.is_alive("decoder"):
            crew.fail("decoder", TimeoutError("it did not answer"))
        self.watch.poll(self.ring.head)
        self.watch.reconciler.finish(self.ring.head)
        self.clerk.finish()
        crew.join("clerk")
        crew.check()
