"""The checks in their order, each with its time limit and the mend for a check that gets stuck."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from bci_online.config.schema import Config
from bci_online.preflight import display
from bci_online.preflight.amplifier import AmplifierCheck
from bci_online.preflight.disk import check_disk
from bci_online.preflight.findings import Check, Finding, guarded
from bci_online.preflight.network import check_lsl
from bci_online.preflight.ports import check_ports
from bci_online.preflight.sections import suggest_sections
from bci_online.preflight.software import check_software
from bci_online.preflight.trigger_loop import CODES, check_trigger_loop
from bci_online.storage.model import Model
from bci_online.storage.starter import Starter
from drivers.errors import InputError
from drivers.source_settings import SourceSettings

_LIMIT_S = 30.0


def run_checks(
    config: Config,
    folder: Path,
    *,
    model: Model | Starter | None = None,
    trigger_test: bool = False,
    skip: Collection[str] = (),
) -> Iterator[tuple[str, Finding]]:
    """Yield each check's name with its findings. Codes are sent only with `trigger_test`."""
    amplifier = AmplifierCheck(config, model)
    extras = {"stimulus"} if "display" not in skip else set()
    extras |= {each.part.extra for each in (config.decoder, config.adaptation, config.source)} - {
        None
    }

    def source() -> Iterator[Finding]:
        is_working = False
        try:
            yield from amplifier()
            is_working = True
        except InputError as error:
            yield Finding("fail", str(error))
        yield from suggest_sections(config.source, is_working=is_working)

    def disk() -> Iterator[Finding]:
        if info := amplifier.info:
            return check_disk(folder, len(info.channels), info.rate_hz)
        usual = (
            config.source
            if isinstance(config.source, config.source.part.Settings)
            else SourceSettings()
        )
        return check_disk(folder, len(usual.labels), usual.rate)

    def triggers() -> Iterator[Finding]:
        if trigger_test:
            yield from check_trigger_loop(config)
        elif config.triggers.has_hardware:
            yield Finding("note", "No code was sent. Add --trigger-test to test the cable.")

    window_s = display.WINDOW_TIMEOUT_S + display.QT_TIMEOUT_S
    pulses_s = config.triggers.serial_device.settle_s + len(CODES) * config.triggers.pulse_ms / 500
    replug = "Unplug the trigger box and plug it in again."
    checks: dict[str, tuple[Check, float, str]] = {  # the number is time beyond the usual limit
        "software": (partial(check_software, extras), 0, "Reinstall bci-online."),
        "protocol": (partial(display.check_protocol, config), 0, "Check protocol.name."),
        "display": (
            partial(display.check_display, config.display),
            window_s,
            "Check the graphics driver.",
        ),
        "lsl": (partial(check_lsl, config), 0, "Check the network and lsl_api.cfg."),
        "source": (source, _LIMIT_S, "Check [source], the network and the amplifier's program."),
        "ports": (partial(check_ports, config), 0, replug),
        "triggers": (triggers, pulses_s, replug),
        "disk": (disk, 0, "Record to a local disk: choose another --out."),
    }
    if unknown := set(skip) - set(checks):
        raise InputError(f"--skip {min(unknown)} names no check. Use {', '.join(checks)}.")
    for name, (check, extra_s, mend) in checks.items():
        if name not in skip:
            for finding in guarded(check, _LIMIT_S + extra_s, mend):
                yield name, finding
