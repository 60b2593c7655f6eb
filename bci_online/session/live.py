"""The jobs that read an amplifier: a session, a calibration run, and watching the signal."""

import logging
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bci_online.config.load import ConfigLike, load_config
from bci_online.config.schema import Config
from bci_online.config.trained import session_config
from bci_online.decoding.kinds import KINDS
from bci_online.session.calibration import calibrate
from bci_online.session.engine import Engine
from bci_online.session.outputs import Outputs
from bci_online.session.runtime import Session, View
from bci_online.session.stimulus_job import stimulus_job
from bci_online.session.summary import Summary
from bci_online.session.trials import make_cutter
from bci_online.storage.folder import check_folder, check_new_file
from bci_online.storage.model import Model, load_model
from bci_online.storage.session_folder import SessionFolder
from bci_online.streaming.plan import make_plan
from drivers.errors import InputError, RunError
from drivers.live.source import open_source
from drivers.source import Source
from stimulus.job import MARKER_STREAM_NAME
from stimulus.supervisor import StimulusProcess

log = logging.getLogger(__name__)


def run(
    model: Path | str,
    out: Path | str,
    config: ConfigLike | None = None,
    *,
    overrides: Sequence[str] | None = (),
    trials: int | None = None,
    stimulus: bool = True,
    view: View | None = None,
) -> Summary:
    """Run a live session and return its summary. Without `stimulus`, cues come from elsewhere."""
    out = check_folder(out)
    trained = load_model(model)
    settings = session_config(trained.config, trained.plan, config, overrides)
    with ExitStack() as stack:
        outputs = Outputs(settings, trained.classes, lsl=True, command=True)
        stack.callback(outputs.close)
        source, cues = stack.enter_context(
            _rig(settings, out, trials, stimulus=stimulus, decisions_source_id=outputs.source_id)
        )
        engine = Engine(trained, settings, source.info, outputs, max_trials=trials)
        folder = SessionFolder.create(out, "run", settings, source.info, model=Path(model))
        return Session(
            "run", source, settings, folder=folder, engine=engine, stimulus=cues, trials=trials
        ).run(view)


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
) -> Model:
    """Cue, record and train. The recording stays in `<model name>-calibration` whatever happens."""
    settings = load_config(config, overrides)
    check_new_file(out)
    place = check_folder(calibration_folder(out), "Move it away, or give --out another name.")
    kind = KINDS[settings.decoder.kind]
    with _rig(settings, place, trials, stimulus=stimulus) as (source, cues):
        # Whatever would stop the training is better found before the participant has worked.
        plan = make_plan(settings.signal, kind, source.info)
        make_cutter(source.info, plan, settings, tuple(settings.events.classes))
        window_s = settings.trial.window[1] - settings.trial.window[0]
        kind.build(settings.decoder, plan.rate).check(plan.samples(window_s))
        folder = SessionFolder.create(place, "calibration", settings, source.info)
        session = Session(
            "calibration", source, settings, folder=folder, stimulus=cues, trials=trials
        )
        with _recording_is_safe(folder, out):
            session.run(view)
    log.info("Training on %s.", folder.recording())
    with _recording_is_safe(folder, out):
        return calibrate(folder.recording(), settings, out)


def monitor(config: ConfigLike | None, view: View, *, overrides: Sequence[str] | None = ()) -> None:
    """Show the signal without recording it, for fitting the cap."""
    settings = load_config(config, overrides)
    with closing(open_source(settings.source)) as source:
        Session("monitor", source, settings).run(view)


@contextmanager
def _rig(
    config: Config,
    folder: Path,
    trials: int | None,
    *,
    stimulus: bool,
    decisions_source_id: str | None = None,
) -> Iterator[tuple[Source, StimulusProcess | None]]:
    """Open the stimulus, then the source: ActiView would not wait unread while a window opens."""
    if trials is not None and trials < 1:
        raise InputError(f"The number of trials is {trials}. Give 1 or more.")
    with ExitStack() as stack:
        stack.enter_context(_reserved(folder))
        process = marker_source_id = None
        if stimulus:
            marker_source_id = f"{MARKER_STREAM_NAME}-{secrets.token_hex(4)}"
            job = stimulus_job(
                config,
                folder / "stimulus.tsv",
                trials=trials,
                feedback=decisions_source_id is not None,
                marker_source_id=marker_source_id,
                decisions_source_id=decisions_source_id,
            )
            process = stack.enter_context(StimulusProcess(job))
        source = open_source(config.source, marker_source_id=marker_source_id)
        yield stack.enter_context(closing(source)), process


@contextmanager
def _reserved(path: Path) -> Iterator[None]:
    """Keep a second session out of the folder. A failure before any signal leaves it free."""
    folder = SessionFolder.reserve(path)
    try:
        yield
    except BaseException:
        if not folder.has_recorded():
            folder.discard()
        raise


@contextmanager
def _recording_is_safe(folder: SessionFolder, model: Path | str) -> Iterator[None]:
    """Add to a failure's message where the recording is, and how to train from it."""
    try:
        yield
    except Exception as error:
        if not folder.has_recorded():
            raise
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(
            f"{error} The recording is kept. To train from it: bci-online calibrate "
            f'"{folder.recording()}" --config "{folder.path / "config.toml"}" --out "{model}"'
        ) from error
