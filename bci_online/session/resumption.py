"""Go on with a session in its own folder, after a stop, a kill or a power cut."""

import hashlib
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

from bci_online.config.load import ConfigLike, as_table, overlay, stored_config
from bci_online.config.schema import Config
from bci_online.session.calibration import check_trainable
from bci_online.session.clerk import Row
from bci_online.session.engine import Engine
from bci_online.session.past import Past, catch_up, scan_cues
from bci_online.session.rig import Rig, check_room
from bci_online.session.stimulus_job import stimulus_job
from bci_online.session.summary import Summary, closing_summary
from bci_online.session.viewer import View
from bci_online.storage.lock import hold
from bci_online.storage.model import load_model
from bci_online.storage.parts import read_session
from bci_online.storage.session_folder import Order, SessionFolder
from bci_online.storage.starter import open_model
from bci_online.storage.tables import mend_lines
from drivers.errors import InputError
from drivers.files.recording_file import RecordingFile
from stimulus.job import resumed_job

log = logging.getLogger(__name__)

# The equipment may change between parts. What is cued and how it is decoded may not.
_FREE_SECTIONS = ("source", "display", "triggers", "commands")
_FREE_KEYS = ("protocol.language", "protocol.time_scale", "protocol.ready_s")


class Resumption:
    """Holds the folder of a live session, so that no second process resumes it at once."""

    def __init__(self, path: Path | str) -> None:
        self.folder = SessionFolder(Path(path))
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self.folder.order()  # refuses any other folder before a file is made in it
        with ExitStack() as stack:
            stack.enter_context(hold(self.folder.path))
            self._order = self.folder.order()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def expect(
        self, kind: str, *, model: Path | str | None = None, out: Path | str | None = None
    ) -> None:
        """Refuse arguments that do not fit this session."""
        folder, order = self.folder, self._order
        if order.kind != kind:
            function = "run" if order.kind == "run" else "calibrate_live"
            raise InputError(f"{folder.path} holds a {order.kind}. Resume it with {function}.")
        if out is not None and Path(out).resolve() != folder.path.resolve():
            raise InputError("A session goes on in its own folder. Leave out --out.")
        if model is not None and (Path(model).is_file() or str(model) != order.model):
            digest = None
            with suppress(OSError):
                digest = hashlib.sha256(Path(model).read_bytes()).hexdigest()
            if not digest or (folder.n_parts and digest != folder.description().model_sha256):
                raise InputError(
                    "A session goes on with the model it began with. Leave out --model."
                )

    def go_on(
        self,
        config: ConfigLike | None,
        overrides: Sequence[str] | None,
        trials: int | None,
        stimulus: bool,
        view: View | None,
        on_trial: Callable[[Row], None] | None = None,
    ) -> Summary:
        """Run the next part. `trials` counts those of the whole session."""
        folder = self.folder
        settings = self._settings(config, overrides)
        order = self._planned(settings, trials, stimulus)
        rig = Rig(folder, order, settings, view, on_trial)
        check = partial(check_trainable, settings)
        if not folder.n_parts:  # killed while it was starting
            folder.discard(keep=("session.log", "start.json"))
            if order.kind == "calibration":
                return rig.record(check)
            with rig.outputs() as outputs:
                return rig.decode(open_model(order.model), outputs)
        if (summary := folder.summary()) and summary.get("cues", 0) >= (order.trials or math.inf):
            if order.kind == "calibration":  # only the training is left
                return summary
            raise InputError(
                f"The session in {folder.path} has had all its {order.trials} trials. "
                "Start a new one with --model and --out."
            )
        check_room(folder.path)
        file = self._recording()
        if order.kind == "calibration":
            past = Past.of(folder, file, scan_cues(file, settings).count if file else 0)
            return self._finish(past, order, None) or rig.record(check, past)
        model = load_model(folder.path / "model.bci")
        with rig.outputs() as outputs:
            engine = None
            if file:
                log.info("Decoding the %.0f s so far again.", file.n_samples / file.info.rate_hz)
                engine = Engine(model, settings, file.info, outputs, max_trials=order.trials)
                catch_up(engine, settings, file, folder, on_trial)
            done = max([engine.count if engine else 0, *(row.trial for row in folder.trials())])
            past = Past.of(folder, file, done)
            return self._finish(past, order, engine) or rig.decode(model, outputs, past, engine)

    def _settings(self, config: ConfigLike | None, overrides: Sequence[str] | None) -> Config:
        folder = self.folder
        if folder.n_parts:  # a part that recorded nothing may have had the wrong source
            recorded = filter(folder.has_recorded, range(1, folder.n_parts + 1))
            stored = folder.config(max(recorded, default=folder.n_parts))
        else:
            stored = stored_config(self._order.config, str(folder.path / "start.json"))
        before = as_table(stored)
        settings = overlay(before, config, overrides)
        after = as_table(settings)
        changed = [
            f"{section}.{key}"
            for section, keys in after.items()
            if isinstance(keys, dict) and section not in _FREE_SECTIONS
            for key in keys | before[section]
            if keys.get(key) != before[section].get(key) and f"{section}.{key}" not in _FREE_KEYS
        ]
        if changed:
            raise InputError(
                f"A resumed session cannot change {', '.join(changed)}. Change only "
                f"[{'], ['.join(_FREE_SECTIONS)}], or start a new session."
            )
        in_order = {name: settings.events.classes[name] for name in stored.events.classes}
        return settings.model_copy(
            update={"events": settings.events.model_copy(update={"classes": in_order})}
        )

    def _planned(self, config: Config, trials: int | None, stimulus: bool) -> Order:
        order, first_log = self._order, self.folder.path / "stimulus.tsv"
        stimulus &= order.stimulus
        if stimulus and self.folder.n_parts:
            job = stimulus_job(config, first_log, trials=order.trials or trials)
            planned = resumed_job(job, first_log, 1).schedule().n_trials
            if trials not in (None, planned):
                raise InputError(
                    f"This session's schedule has {planned} trials. Leave out --trials."
                )
            trials = planned
        return order.model_copy(update={"trials": trials or order.trials, "stimulus": stimulus})

    def _recording(self) -> RecordingFile | None:
        """Return the signal so far, and let each table end on a whole row."""
        folder = self.folder
        for path in (*folder.path.glob("*.tsv"), folder.path / "session.log"):
            mend_lines(path)
        if any(map(folder.has_recorded, range(1, folder.n_parts + 1))):
            return read_session(folder.path)
        if folder.trials() and not folder.recording().exists():
            raise InputError(
                f"{folder.recording()} is missing. Put it back, or start a new session."
            )
        return None

    def _finish(self, past: Past, order: Order, engine: Engine | None) -> Summary | None:
        """Close a session that was killed after its last trial; None if trials are left."""
        folder = self.folder
        if past.trials < (order.trials or math.inf):
            log.info("Going on with trial %d.", past.trials + 1)
            return None
        summary = closing_summary(folder, folder.config(), engine, past, planned=order.trials)
        folder.set_aside("summary.json")
        folder.set_aside("report.html")
        folder.write_json("summary.json", summary)
        return summary
