"""The stimulus process. `stimulus.supervisor` starts it and sends it its job."""

import gc
import os
import signal
import sys
import time
import traceback
from contextlib import ExitStack, closing

from drivers.errors import InputError
from drivers.lsl.streams import load_pylsl
from drivers.outputs.triggers import open_triggers
from drivers.system import fine_timers
from stimulus.decoder_news import DecoderNews
from stimulus.flip_log import FlipLog
from stimulus.job import MARKER_STREAM_NAME, Report
from stimulus.link import Link
from stimulus.monitors import screen_problem
from stimulus.pacing import UNSYNCED_WARNING, Pacer
from stimulus.presenter import Presenter
from stimulus.screen import Screen

_LAST_MARKER_S = 0.25  # An outlet that closes takes its unsent markers with it.


def _present(link: Link) -> bool:
    job, schedule, pylsl = link.job, link.job.schedule(), load_pylsl()
    with ExitStack() as stack:
        stack.enter_context(fine_timers())
        triggers = stack.enter_context(closing(open_triggers(job.triggers)))
        markers = pylsl.StreamOutlet(
            pylsl.StreamInfo(MARKER_STREAM_NAME, "Markers", 1, 0, "string", job.marker_source_id)
        )
        decoder = stack.enter_context(closing(DecoderNews(job, link.warn_once)))
        screen = stack.enter_context(closing(Screen(job.display, schedule.protocol)))
        pacer = Pacer(screen.flip, pylsl.local_clock)
        stored = {"protocol", "display", "triggers", "feedback", "n_trials", "first_trial"}
        description = {
            "refresh_hz": pacer.refresh_hz,
            **job.model_dump(mode="json", include=stored),
        }
        log = stack.enter_context(closing(FlipLog(job.log_path, description, link.warn_once)))
        presenter = Presenter(job, schedule, link, screen, pacer, triggers, markers, decoder, log)
        gc.freeze()  # A full collection of PsychoPy's objects would take several frames.
        link.ready(screen.geometry)
        if problem := screen_problem(job.display.screen, len(screen.monitor_sizes)):
            link.warn_once(problem)
        if not pacer.synced:
            link.warn_once(UNSYNCED_WARNING)
        finished = presenter.run()
        time.sleep(_LAST_MARKER_S)
    return finished


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the supervisor's to act on.
    sys.setswitchinterval(0.0005)  # The trigger threads must not wait 5 ms for their turn.
    link = Link()
    status = 0
    try:
        link.report(Report(kind="finished" if _present(link) else "aborted"))
    except InputError as error:
        link.report(Report(kind="died", text=str(error)))
        status = 2
    except Exception:
        traceback.print_exc()
        status = 1
    link.close()
    sys.stderr.flush()
    os._exit(status)  # A normal exit can hang or crash on threads that are inside liblsl.


if __name__ == "__main__":
    main()
