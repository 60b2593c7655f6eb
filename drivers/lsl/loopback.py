"""Keep LSL discovery on this computer, for the demo, the tests and the benchmarks."""

import atexit
import os
import secrets
import sys
import tempfile
from pathlib import Path

from drivers.lsl.quiet import quieten

_CONFIG = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session_id}
[log]
level = -3
"""


def confine_lsl() -> None:
    """Confine this process and its future children to a private session on loopback.

    liblsl reads its configuration once, so call this before the first use of LSL. A process
    that its parent has already confined stays in the parent's session.
    """
    if Path(os.environ.get("LSLAPICFG", "")).match("bci-online-loopback-*.cfg"):
        return
    handle, name = tempfile.mkstemp(prefix="bci-online-loopback-", suffix=".cfg")
    with os.fdopen(handle, "w") as file:
        file.write(_CONFIG.format(session_id=secrets.token_hex(8)))
    os.environ["LSLAPICFG"] = name
    if pylsl := sys.modules.get("pylsl"):
        quieten(pylsl)  # or what it was given on loading would outrank the file
    atexit.register(Path(name).unlink, missing_ok=True)
