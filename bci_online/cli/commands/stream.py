"""`bci-online stream`: publish a recording for any client."""

from contextlib import closing
from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli.options import ConfigOption, SetOption, parse_speed


class Kind(StrEnum):
    lsl = "lsl"
    actiview = "actiview"


def command(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="The recording to publish.")],
    kind: Annotated[Kind, typer.Option("--as", help="What to imitate.")],
    speed: Annotated[
        str, typer.Option(metavar="N|max", help="A multiple of real time, or max.")
    ] = "1",
    host: Annotated[str, typer.Option(help="ActiView: the address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="ActiView: the port; 0 picks a free one.")
    ] = 8888,
    name: Annotated[
        str | None, typer.Option(help="LSL: the stream's name; by default the file's.")
    ] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Publish a recording as an LSL stream or an ActiView server, for any client."""
    import tomli_w

    from bci_online.config.load import load_config
    from drivers.biosemi.actiview_frames import block_samples
    from drivers.files.recording import RecordingSource, read_recording
    from drivers.mocks.actiview_server import ActiViewServer
    from drivers.mocks.outlets import ActiViewOutlet, LslOutlet, marker_codes
    from drivers.mocks.publish import Outlet, publish

    pace = parse_speed(speed)
    file = read_recording(recording, load_config(config, overrides).source)
    info = file.info
    codes = marker_codes(RecordingSource(file, speed=None)) if kind is Kind.actiview else {}

    outlet: Outlet
    section: dict[str, object] = {"kind": kind.value}
    if kind is Kind.actiview:
        server = ActiViewServer(host, port)
        outlet = ActiViewOutlet(server, info.rate_hz, codes)
        section |= {"host": host, "port": server.port, "rate": info.rate_hz}
        section |= {"channels": info.channels, "status": True}
    else:
        outlet = lsl = LslOutlet(info, name or recording.stem)
        section |= {"name": name or recording.stem, "markers": [lsl.marker_name]}
    if pace != 1:
        section["check_rate"] = False

    with closing(outlet):
        # Standard output is valid TOML, to be pasted or redirected into a client's config.
        typer.echo(tomli_w.dumps({"source": section}))
        if codes:
            typer.echo("# Markers are sent on Status; use these codes in [events.classes]:")
            for text, code in sorted(codes.items(), key=lambda pair: pair[1]):
                typer.echo(f"#   {code}: {text!r}")
        typer.echo("Playback starts when a client connects. Ctrl-C stops it.", err=True)
        # Far above real time, ActiView's small blocks would only cost speed.
        size = block_samples(info.rate_hz) * (16 if pace is None else 1)
        plays = (
            RecordingSource(file, speed=None, block_samples=size)
            for _ in (count() if loop else [0])
        )
        try:
            sent = publish(plays, outlet, speed=pace)
        except KeyboardInterrupt:
            typer.echo("Stopped.", err=True)
        else:
            typer.echo(f"Sent {sent} samples ({sent / info.rate_hz:.1f} s).", err=True)
