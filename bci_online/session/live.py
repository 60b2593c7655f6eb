"""The jobs that read an amplifier: a session, a calibration run, and watching the signal."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bci_online.config.load import ConfigLike, as_table, load_config
from bci_online.config.schema import Config
from bci_online.session.calibration import calibrate, check_trainable
from bci_online.session.listener import Listener, OnDecision
from bci_online.session.resumption import Resumption
from bci_online.session.rig import Rig, check_room, connected, interruptible
from bci_online.session.runtime import Session
from bci_online.session.summary import Summary
from bci_online.session.viewer import View
from bci_online.storage.folder import check_folder, check_new_file
from bci_online.storage.lock import hold
from bci_online.storage.model import Model
from bci_online.storage.session_folder import Order, SessionFolder
from bci_online.storage.starter import open_for_session
from drivers.errors import InputError, RunError
from drivers.source import StreamInfo

log = logging.getLogger(__name__)


def run(
    model: Path | str | None = None,
    out: Path | str | None = None,
    config: ConfigLike | None = None,
    *,
    overrides: Sequence[str] | None = (),
    trials: int | None = None,
    stimulus: bool = True,
    view: View | None = None,
    on_decision: OnDecision | None = None,
    resume: Path | str | None = None,
) -> Summary:
    """Run a live session, or `resume` the one in a folder, and return its summary.

    Without `stimulus`, cues come from elsewhere. `on_decision` gets each row of trials.tsv.
    """
    _check_trials(trials)
    if resume is not None:
        with interruptible(), Listener(on_decision) as listener, Resumption(resume) as past:
            past.expect("run", model=model, out=out)
            return past.go_on(config, overrides, trials, stimulus, view, listener.hear)
    if model is None or out is None:
        raise InputError("Give --model and --out for a new session, or --resume for an old one.")
    with interruptible(), Listener(on_decision) as listener:
        check_folder(out, _mend_for(out))
        trained, settings = open_for_session(model, config, overrides)
        name = str(Path(model).absolute()) if Path(model).is_file() else str(model)
        order = Order(kind="run", model=name, trials=trials, stimulus=stimulus)
        with _reserved(Path(out), order, settings) as folder:
            rig = Rig(folder, order, settings, view, listener.hear)
            with rig.outputs() as outputs:
                return rig.decode(trained, outputs)


def calibration_folder(model: Path | str) -> Path:
    """Return where a calibration run for this model file keeps its recording."""
    return Path(model).with_name(f"{Path(model).stem}-calibration")


def calibrate_live(
    config: ConfigLike | None,
    out: Path | str,
    *,
    overrides: Sequence[str] | None = (),
    trials: int | None = None,
    stimulus: bool = True,
    view: View | None = None,
    resume: Path | str | None = None,
) -> Model:
    """Cue, record and train. The recording stays in `<model name>-calibration` whatever happens.

    With `resume`, the calibration run in that folder goes on, and all its parts are trained on.
    """
    _check_trials(trials)
    check_new_file(out)
    if resume is not None:
        with interruptible(), Resumption(resume) as past:
            past.expect("calibration")
            folder = past.folder
            with _recording_is_safe(folder, out, RunError):
                past.go_on(config, overrides, trials, stimulus, view)
        settings = folder.config(folder.n_parts)
    else:
        settings = load_config(config, overrides)
        place = calibration_folder(out)
        check_folder(place, _mend_for(place, "Move it away, or give --out another name."))
        folder, check = SessionFolder(place), partial(check_trainable, settings)
        with _recording_is_safe(folder, out, Exception):
            record_cues(
                settings, place, trials=trials, stimulus=stimulus, view=view, check=check, model=out
            )
    log.info("Training on %s.", folder.recording())
    with _recording_is_safe(folder, out, Exception):
        return calibrate(folder.recording(), settings, out)


def record_cues(
    config: Config,
    out: Path,
    *,
    trials: int | None,
    view: View | None,
    check: Callable[[StreamInfo], None],
    stimulus: bool = True,
    model: Path | str = "",
) -> SessionFolder:
    """Cue and record without decoding, once `check` has passed the stream."""
    order = Order(kind="calibration", model=Path(model).name, trials=trials, stimulus=stimulus)
    with interruptible(), _reserved(out, order, config) as folder:
        Rig(folder, order, config, view).record(check)
    return folder


def monitor(config: ConfigLike | None, view: View, *, overrides: Sequence[str] | None = ()) -> None:
    """Show the signal without recording it, for fitting the cap."""
    settings = load_config(config, overrides)
    with interruptible(), connected(settings) as source:
        Session("monitor", source, settings).run(view)


def _check_trials(trials: int | None) -> None:
    if trials is not None and trials < 1:
        raise InputError(f"The number of trials is {trials}. Give 1 or more.")


def _mend_for(path: Path | str, mend: str = "Give --out a new or empty folder.") -> str:
    if SessionFolder(Path(path)).can_resume():
        return f'{mend} To go on with its session: bci-online run --resume "{path}"'
    return mend


@contextmanager
def _reserved(path: Path, order: Order, config: Config) -> Iterator[SessionFolder]:
    """Keep a second session out of the folder. A failure before any signal leaves it free."""
    folder = SessionFolder.reserve(path)
    try:
        check_room(folder.path)
        with hold(folder.path):
            folder.write_order(order.model_copy(update={"config": as_table(config)}))
            yield folder
    except BaseException:
        if not folder.has_recorded():
            folder.discard()
        raise


@contextmanager
def _recording_is_safe(
    folder: SessionFolder, model: Path | str, failures: type[Exception]
) -> Iterator[None]:
    """Add to a failure's message where the recording is, and how to train from it."""
    try:
        yield
    except failures as error:
        if not any(map(folder.has_recorded, range(1, folder.n_parts + 1))):
            raise
        kind = InputError if isinstance(error, InputError) else RunError
        more = f' To record the rest: bci-online run --resume "{folder.path}"'
        raise kind(
            f"{error} The recording is kept. To train from it: bci-online calibrate "
            f'"{folder.recording()}" --config "{folder.path / "config.toml"}" --out "{model}"'
            f"{more if folder.can_resume() else ''}"
        ) from error
