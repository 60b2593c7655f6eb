"""The timing check, on cues shown now or on a recording of them."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bci_online.analysis.report.recording import Recording
from bci_online.config.load import ConfigLike, load_config
from bci_online.session.live import record_cues
from bci_online.session.runtime import View
from bci_online.storage.parts import folder_of
from bci_online.storage.session_folder import SessionFolder
from bci_online.timing.lag import Lag, measure_lag, photodiode_row
from drivers.source import StreamInfo

# A trial of about 1.5 s. Nobody is in the chair, so the task need not fill a decoder's window.
_QUICK = ("protocol.time_scale=0.2", "trial.window=[0, 0.25]")
_BARE = ("display.photodiode=true", "display.lag_ms=0")


def check_live(
    config: ConfigLike | None,
    channel: str,
    *,
    overrides: Sequence[str],
    cues: int,
    out: Path | None,
    view: View | None,
) -> Lag:
    """Show cues with no correction, and time them. The recording is kept only in `out`."""
    settings = load_config(config, [*_QUICK, *overrides, *_BARE, "participant.id=''"])

    def check(info: StreamInfo) -> None:
        photodiode_row(info, channel)

    with ExitStack() as stack:
        place = out or Path(
            stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), "timing"
        )
        folder = record_cues(settings, place, trials=cues, view=view, check=check)
        return measure_lag(Recording.of(folder), settings, channel)


def check_recorded(
    path: Path, config: ConfigLike | None, channel: str, *, overrides: Sequence[str]
) -> Lag:
    """Time a recording, or a session folder under the config that it ran with."""
    folder = SessionFolder(path) if path.is_dir() else folder_of(path)
    if folder:
        folder.description()  # refuses a folder that is no session
    settings = load_config(config or (folder.config() if folder else None), overrides)
    return measure_lag(Recording.open(path, settings), settings, channel)
