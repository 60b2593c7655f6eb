"""A running session: its threads, and the loop that supervises them."""

import logging
import math
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, Protocol

from threadpoolctl import threadpool_limits

from bci_online.config.schema import Config
from bci_online.decoding.chance import chance_threshold
from bci_online.session.engine import Engine
from bci_online.session.interrupts import on_interrupt
from bci_online.session.journal import Journal
from bci_online.session.reconcile import Reconciler
from bci_online.session.status import SessionStatus, State
from bci_online.session.summary import Summary, summarise
from bci_online.session.watch import Watch
from bci_online.storage.recorder import Recorder
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.acquisition import Acquisition
from bci_online.streaming.ring import RingBuffer
from bci_online.streaming.worker import Worker
from drivers.errors import InputError, RunError
from drivers.source import Source
from stimulus.supervisor import StimulusProcess

log = logging.getLogger(__name__)

_TICK_S = 0.1
_TAIL_S = 1.0  # recorded after the stimulus ends, so that its last code is in the file
_LOW_DISK_S = 1800


class View(Protocol):
    """Shows a session, from the supervisor's thread. It may steer it, and must not block."""

    def open(self, session: "Session") -> None:
        """Get ready, and call `session.resume()` now or when the operator says so."""

    def update(self, session: "Session") -> None: ...

    def close(self) -> None: ...


class Session:
    """Acquisition, recorder and decoder each have a thread; the caller's supervises them.

    The recording comes first: it outlives a failure of the decoder or the view.
    """

    def __init__(
        self,
        kind: Literal["run", "replay", "calibration", "monitor"],
        source: Source,
        config: Config,
        *,
        folder: SessionFolder | None = None,
        engine: Engine | None = None,
        stimulus: StimulusProcess | None = None,
        trials: int | None = None,
    ) -> None:
        self.kind, self.info, self.config = kind, source.info, config
        self.folder, self.engine = folder, engine
        self.state: State = "waiting"
        self.ring = RingBuffer(self.info)
        self.journal = Journal(folder.path / "session.log" if folder else None)
        self._source, self._stimulus = source, stimulus
        self._trials = stimulus.schedule.n_trials if stimulus else trials
        self._view: View | None = None
        self._stop_at_s = math.inf
        self._failure: Exception | None = None
        self._failed: set[str] = set()
        self._said: set[str] = set()

        live = kind != "replay"
        reconciler = Reconciler(
            self.info.rate_hz,
            folder.path / "triggers.tsv" if folder and live else None,
            expected=live and config.triggers.has_hardware and self.info.has_status,
        )
        self.watch = Watch(self.ring.reader(), self.info, config, reconciler)
        self._acquisition = Acquisition(source, self.ring, to_be_stored=live)
        self._workers = {"acquisition": Worker("acquisition", self._acquisition.run)}
        self._recorder_reader = self._decoder_reader = None
        if folder and live:
            self._recorder_reader = self.ring.reader()
            recorder = Recorder(folder.path / "eeg.bdf", self.info, self._recorder_reader)
            self._workers["recorder"] = Worker("recorder", recorder.run)
        if folder and engine:
            self._decoder_reader = self.ring.reader(lossless=not live)
            job = partial(engine.run, self._decoder_reader, folder.path)
            self._workers["decoder"] = Worker("decoder", job)
        self._enter("waiting")

    def resume(self) -> None:
        """Start the cues or the replay, or go on after a pause."""
        if self._stimulus and self.state in ("waiting", "paused"):
            (self._stimulus.begin if self.state == "waiting" else self._stimulus.resume)()
        self._enter("running")

    def pause(self) -> None:
        """Hold the cues and the commands, or a replay. A live recording goes on."""
        if self.state == "running":
            if self._stimulus:
                self._stimulus.pause()
            self._enter("paused")

    def stop(self) -> None:
        self._stop_at_s = 0.0

    def status(self) -> SessionStatus:
        engine, rate_hz = self.engine, self.info.rate_hz
        scored, correct = engine.score if engine else ((), 0)
        reader = self._decoder_reader if self.kind == "replay" else None
        return SessionStatus(
            state=self.state,
            position_s=(reader.position if reader else self.ring.head) / rate_hz,
            duration_s=self.info.n_samples and self.info.n_samples / rate_hz,
            connected=getattr(self._source, "connected", True),
            recording="recorder" in self._workers and self._workers["recorder"].is_alive(),
            disk_free_bytes=self._disk_free_bytes(),
            gaps=self._acquisition.gaps,
            samples_lost=self._samples_lost(),
            codes_lost=self.watch.reconciler.lost,
            amplifier=self.watch.amplifier,
            cue=self.watch.cue,
            trials=max(self.watch.cues.count, engine.count if engine else 0),
            trials_planned=self._trials,
            scored=sum(scored),
            accuracy=correct / sum(scored) if any(scored) else None,
            chance_threshold=chance_threshold(scored, len(self.config.events.classes)),
            decoder_failed="decoder" in self._failed,
        )

    def run(self, view: View | None = None) -> Summary:
        """Run to the end, to `stop` or to Ctrl-C. Every file is closed before a fault is raised."""
        self._view = view
        # More BLAS threads gain nothing on matrices this small, and their spinning costs a core.
        with on_interrupt(self.stop), threadpool_limits(1, "blas"), self.journal:
            log.info("Reading %s at %g Hz.", self.info.name, self.info.rate_hz)
            for worker in self._workers.values():
                worker.start()
            try:
                self._show(lambda view: view.open(self))
                if not view:
                    self.resume()
                while not self._is_over():
                    self._supervise()
                    self._workers["acquisition"].join(_TICK_S)
            except Exception as error:
                self._fail("session", error)
            finally:
                self._wind_down()
            summary = self._write_summary()
        if self._failure:
            raise self._failure
        return summary

    def _enter(self, state: State) -> None:
        if self.state == "ended":
            return
        self.state = state
        if self.engine:
            self.engine.outputs.paused = state != "running"
        self._acquisition.hold(self.kind == "replay" and state in ("waiting", "paused"))

    def _is_over(self) -> bool:
        ended = {name for name, worker in self._workers.items() if not worker.is_alive()}
        if ended - {"decoder"} or time.perf_counter() >= self._stop_at_s:
            return True
        if self._stimulus:  # it says when it has shown its last screen
            return False
        decoder = self._workers.get("decoder")
        if decoder and (self.kind == "replay" or not decoder.error):
            return "decoder" in ended
        return self.watch.trials_ended >= (self._trials or math.inf)

    def _supervise(self) -> None:
        for name, worker in self._workers.items():
            if worker.error and name not in self._failed:
                self._fail(name, worker.error)
        if self._stimulus:
            self._hear_stimulus(self._stimulus)
        self.watch.poll(self.ring.head)
        if self.engine and (error := self.engine.outputs.error):
            self._warn_once(error)
        bytes_per_s = 3 * (len(self.info.channels) + 1) * self.info.rate_hz
        free_bytes = self._disk_free_bytes() if self._recorder_reader else None
        if free_bytes is not None and free_bytes < _LOW_DISK_S * bytes_per_s:
            self._warn_once(f"The disk has room for under {_LOW_DISK_S // 60} min of signal.")
        self.journal.drain()
        self._show(lambda view: view.update(self))

    def _hear_stimulus(self, stimulus: StimulusProcess) -> None:
        for report in stimulus.poll():
            if report.kind == "warning":
                log.warning("%s", report.text)
            elif report.kind in ("paused", "resumed"):  # perhaps by a key in its own window
                self._enter("paused" if report.kind == "paused" else "running")
            elif report.kind != "code":
                self._stop_at_s = min(self._stop_at_s, time.perf_counter() + _TAIL_S)
                if report.kind == "died":
                    self._fail("stimulus", RunError(report.text))

    def _show(self, action: Callable[[View], None]) -> None:
        if not (view := self._view):
            return
        try:
            action(view)
        except Exception:
            log.exception("The display failed; the session goes on without it.")
            self._view = None
            with suppress(Exception):
                view.close()
            if self.state == "waiting":
                self.resume()

    def _fail(self, part: str, error: Exception) -> None:
        self._failed.add(part)
        goes_on = " The recording goes on." if part == "decoder" and self._recorder_reader else ""
        foreseen = isinstance(error, InputError | RunError)
        if goes_on or not foreseen:
            log.error(
                "The %s stopped: %s%s", part, error, goes_on, exc_info=None if foreseen else error
            )
        if not foreseen:
            where = f" See {self.folder.path / 'session.log'}." if self.folder else ""
            error = RunError(f"The {part} stopped: {str(error) or type(error).__name__}.{where}")
        self._failure = self._failure or error

    def _warn_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning("%s", text)

    def _wind_down(self) -> None:
        if self._stimulus:
            self._stimulus.abort()
        self._enter("ended")
        self._acquisition.stop()
        for worker in self._workers.values():
            worker.join()
        with suppress(OSError):  # a full disk, which the recorder has reported
            self._supervise()
            self.watch.reconciler.finish(self.ring.head)
        self._show(lambda view: view.close())

    def _write_summary(self) -> Summary:
        if not self.folder:
            return {}
        summary = summarise(self.folder, self.config, self.engine.model if self.engine else None)
        summary |= {
            "cues": max(self.watch.cues.count, summary["trials"]),
            "duration_s": round(self.ring.head / self.info.rate_hz, 3),
            "samples_lost": self._samples_lost(),
            "gaps": self._acquisition.gaps,
            "decoder_overruns": self._decoder_reader.overruns if self._decoder_reader else 0,
            "codes_lost": self.watch.reconciler.lost,
            "error": str(self._failure) if self._failure else None,
        }
        try:
            self.folder.write_json("summary.json", summary)
        except OSError as error:
            self._fail("session", RunError(f"Cannot write the summary ({error.strerror})."))
        return summary

    def _samples_lost(self) -> int:
        unstored = self._recorder_reader.overruns if self._recorder_reader else 0
        return self._acquisition.samples_lost + unstored

    def _disk_free_bytes(self) -> int | None:
        with suppress(OSError):
            return shutil.disk_usage(self.folder.path).free if self.folder else None
        return None
