"""Calls into a source part, which may be a lab's own, made so that its faults get a name."""

import logging
import threading
import time
from collections.abc import Mapping

import numpy as np

from drivers.amplifier import Amplifier, Chunk, chunk_problem
from drivers.errors import InputError, RunError
from drivers.source import StreamInfo
from drivers.source_settings import SourceSettings

log = logging.getLogger(__name__)

STUCK_S = 5.0  # how long closing waits for a part

_RETRY_S = 0.5


def connect_to(settings: SourceSettings, cues: Mapping[str, str], timeout_s: float) -> Amplifier:
    """Make an instance of the chosen part, trying again for as long as it finds no amplifier."""
    keys = settings.model_copy(update={"connect_timeout_s": timeout_s}).part_settings
    deadline_s = time.perf_counter() + timeout_s
    while True:
        try:
            link = settings.part(keys)
            link.expect(cues)
            break
        except (InputError, RunError):
            raise
        except OSError as error:
            if time.perf_counter() + _RETRY_S >= deadline_s:
                raise InputError(f"Cannot reach the source {settings.kind}: {error}") from error
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The source {settings.kind} failed to connect ({error!r}). Mend it, or choose "
                "another source.kind."
            ) from error
        time.sleep(_RETRY_S)
    if not isinstance(getattr(link, "info", None), StreamInfo):
        raise InputError(f"The source {settings.kind} must set self.info to a StreamInfo.")
    return link


def checked(chunk: Chunk | None, link: Amplifier) -> Chunk | None:
    """Hold a part to its contract here, where the fault can be named."""
    if chunk is None:
        return None
    if problem := chunk_problem(chunk, link):
        raise InputError(f"The source {link.name} {problem}. Mend its receive method.")
    if chunk.data.dtype == np.float32:
        return chunk
    return chunk._replace(data=chunk.data.astype(np.float32))


def close_link(link: Amplifier) -> None:
    """Close a connection, and go on without it if that fails or hangs."""

    def close() -> None:
        try:
            link.close()
        except Exception as error:
            log.warning("%s did not close properly: %s", link.info.name, repr(error))

    closing = threading.Thread(target=close, name="close", daemon=True)
    closing.start()
    closing.join(STUCK_S)
