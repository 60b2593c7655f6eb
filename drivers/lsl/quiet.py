"""Keep liblsl's own log off the terminal, and the rest of the lab's LSL configuration in force."""

import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType

_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_OWN_LOG = re.compile(r"^\s*\[log\][^\[]*^\s*(level|file)\s*=", re.MULTILINE)


def quieten(pylsl: ModuleType) -> None:
    """Hand liblsl the file that it would read, with a log level added unless that has one."""
    content = ""
    for place in filter(None, (os.environ.get("LSLAPICFG"), *_PLACES)):
        with suppress(OSError, RuntimeError):
            content = Path(place).expanduser().read_text("utf-8-sig", errors="replace")
            break
    if not _OWN_LOG.search(content):
        content += "\n[log]\nlevel = -3\n"
    with suppress(NotImplementedError):  # a liblsl before 1.17.7
        pylsl.set_config_content(content)
