"""Open what a live session needs, run one part of it, and close everything however it ends."""

import logging
import secrets
import shutil
import threading
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bci_online.config.schema import Config
from bci_online.session.clerk import Row
from bci_online.session.cue_window import CueWindow
from bci_online.session.engine import Engine
from bci_online.session.forewarning import forewarn, model_facts
from bci_online.session.interrupts import on_interrupt
from bci_online.session.outputs import Outputs
from bci_online.session.past import Past
from bci_online.session.runtime import Session
from bci_online.session.stimulus_job import stimulus_job
from bci_online.session.summary import Summary
from bci_online.session.viewer import View
from bci_online.storage.parts import rows_of
from bci_online.storage.session_folder import Order, SessionFolder
from drivers.errors import InputError
from drivers.live.source import open_source
from drivers.source import Source, StreamInfo
from stimulus.job import MARKER_STREAM_NAME, Job, resumed_job

if TYPE_CHECKING:
    from bci_online.storage.model import Model

log = logging.getLogger(__name__)

_CLOSING_S = 3.0
_LEAST_BYTES = 150_000  # for a part's first files


@dataclass
class Rig:
    """One part of a live session, in a folder that is held for it."""

    folder: SessionFolder
    order: Order
    config: Config
    view: View | None
    on_trial: Callable[[Row], None] | None = None

    def record(self, check: Callable[[StreamInfo], None], past: Past | None = None) -> Summary:
        """Cue and record, once `check` has passed the stream."""
        with self._opened(None, past) as (source, cues):
            check(source.info)
            return self._run(source, cues, past, facts={"model": Path(self.order.model).name})

    @contextmanager
    def outputs(self) -> Iterator[Outputs]:
        classes = tuple(self.config.events.classes)
        with closing(Outputs(self.config, classes, lsl=True, command=True)) as outputs:
            yield outputs

    def decode(
        self, trained: Any, outputs: Outputs, past: Past | None = None, engine: Engine | None = None
    ) -> Summary:
        """Cue, record and decode with what `open_model` gave, or with an engine that goes on."""
        config, order = self.config, self.order
        with self._opened(outputs.source_id, past) as (source, cues):
            model = engine.model if engine else trained.fitted_to(source.info, config)
            engine = engine or Engine(model, config, source.info, outputs, max_trials=order.trials)
            facts = model_facts(order.model, model, config)
            standing = forewarn(model, config, cues.n_trials if cues else order.trials)
            stored = None if past else Path(order.model) if model is trained else model
            return self._run(source, cues, past, facts, engine, stored, standing)

    def _run(
        self,
        source: Source,
        cues: CueWindow | None,
        past: Past | None,
        facts: dict[str, Any],
        engine: Engine | None = None,
        model: "Path | Model | None" = None,
        standing: tuple[str, ...] = (),
    ) -> Summary:
        folder, order = self.folder, self.order
        if past:
            if past.info:
                rows_of(past.info, source.info)
            folder.set_aside("summary.json")
            folder.set_aside("report.html")
        planned = cues.n_trials if cues else order.trials
        SessionFolder.create(
            *(folder.path, order.kind, self.config, source.info),
            model=model,
            part=past.part if past else 1,
            facts=facts | {"trials_planned": planned, "stimulus": order.stimulus},
        )
        return Session(
            *(order.kind, source, self.config),
            folder=folder,
            engine=engine,
            cues=cues,
            trials=order.trials,
            past=past,
            standing=standing,
            on_trial=self.on_trial,
        ).run(self.view)

    @contextmanager
    def _opened(
        self, decisions_source_id: str | None, past: Past | None
    ) -> Iterator[tuple[Source, CueWindow | None]]:
        """Open the cue window first: ActiView would not wait unread while a window opens."""
        with ExitStack() as stack:
            cues = marker_source_id = None
            if self.order.stimulus:
                job = self._job(decisions_source_id, past)
                marker_source_id = job.marker_source_id
                stack.enter_context(self._log_kept_only_if_used(job.log_path, past))
                cues = stack.enter_context(CueWindow(job, self.folder))
            yield stack.enter_context(connected(self.config, marker_source_id)), cues

    def _job(self, decisions_source_id: str | None, past: Past | None) -> Job:
        job = stimulus_job(
            self.config,
            self.folder.next_stimulus_log(),
            trials=self.order.trials,
            feedback=decisions_source_id is not None,
            marker_source_id=f"{MARKER_STREAM_NAME}-{secrets.token_hex(4)}",
            decisions_source_id=decisions_source_id,
        )
        if not past:
            return job
        if (self.folder.path / "stimulus.json").exists():
            return resumed_job(job, self.folder.path / "stimulus.tsv", past.trials + 1)
        return job.model_copy(update={"first_trial": past.trials + 1})

    @contextmanager
    def _log_kept_only_if_used(self, path: Path, past: Past | None) -> Iterator[None]:
        try:
            yield
        finally:
            if past and self.folder.n_parts < past.part:
                for each in (path, path.with_suffix(".json"), path.with_name(f"shown-{path.name}")):
                    each.unlink(missing_ok=True)


def check_room(folder: Path) -> None:
    if (free := shutil.disk_usage(folder).free) < _LEAST_BYTES:
        raise InputError(
            f"The disk of {folder} is full ({free // 1000} kB are free). Free some disk space."
        )


@contextmanager
def connected(config: Config, marker_source_id: str | None = None) -> Iterator[Source]:
    """Open the amplifier. One that hangs as it is closed is left behind."""
    source = open_source(
        config.source,
        marker_source_id=marker_source_id,
        cues=config.events.cues(),
        is_cue=config.events.is_cue,
    )

    def close() -> None:
        try:
            source.close()
        except Exception as error:
            log.warning("%s did not close properly: %s", source.info.name, error)

    try:
        yield source
    finally:
        closer = threading.Thread(target=close, name="closing the source", daemon=True)
        closer.start()
        closer.join(_CLOSING_S)


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn the first request to stop into KeyboardInterrupt, so that a job cleans up after itself.

    A running session takes those requests itself.
    """
    asked = False

    def abandon() -> None:
        nonlocal asked
        if threading.current_thread() is not threading.main_thread():
            interrupt_main()  # which calls the handler of the moment there
        elif not asked:
            asked = True
            raise KeyboardInterrupt

    with on_interrupt(abandon):
        yield
