"""The source: whether it answers, and whether it sends what the config and the model expect."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

from bci_online.config.schema import Config
from bci_online.preflight.findings import Finding
from bci_online.session.trials import make_cutter, plan_for
from bci_online.storage.model import Model
from bci_online.storage.starter import Starter
from drivers.biosemi.status import decode_status
from drivers.errors import InputError
from drivers.live.source import open_source
from drivers.outputs.settings import TriggerSettings
from drivers.source import Block, Source, StreamInfo
from drivers.source_settings import SourceSettings

_CONNECT_S = 3.0
_FIRST_SAMPLE_S = 5.0
_SETTLE_S = 0.5  # the first samples come in a burst
_LISTEN_S = 3.5  # long enough for ActiView's rate check
_PACE_TOLERANCE = 0.1


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect what the drivers warn of, which would otherwise be printed between the findings."""
    texts: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            texts.append(record.getMessage())

    logger, collector = logging.getLogger("drivers"), Collector(logging.WARNING)
    handlers, propagated = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        yield texts
    finally:
        logger.handlers, logger.propagate = handlers, propagated


def connect(settings: SourceSettings, cues: Mapping[str, str] | None = None) -> Source:
    """Open the source without its markers, and with less patience than a session has."""
    timeout_s = min(settings.connect_timeout_s, _CONNECT_S)
    changes = {"markers": False, "connect_timeout_s": timeout_s}
    return open_source(settings.model_copy(update=changes), cues=cues)


def first_block(source: Source) -> Block:
    if (block := source.read(_FIRST_SAMPLE_S)) is None:
        raise InputError(
            f"{source.info.name} answers, but sent no samples in {_FIRST_SAMPLE_S:g} s. Switch "
            "the amplifier on, start its acquisition, and close any other client."
        )
    return block


class AmplifierCheck:
    """Listens for a few seconds. `info` is then what it found, for the checks that follow."""

    def __init__(self, config: Config, model: Model | Starter | None) -> None:
        self.info: StreamInfo | None = None
        self._config, self._model = config, model

    def __call__(self) -> Iterator[Finding]:
        config = self._config
        with (
            held_warnings() as warnings,
            closing(connect(config.source, config.events.cues())) as source,
        ):
            last, pace_hz, lost = _listen(source)
        info = self.info = source.info
        yield Finding(
            "ok",
            f"{info.name}: {len(info.channels)} channels "
            f"{'and' if info.has_status else 'without'} Status at {info.rate_hz:g} Hz",
        )
        if info.simulated:
            yield Finding("note", "This signal is simulated.")
        yield from (Finding("warn", text) for text in dict.fromkeys(warnings))
        if lost or abs(pace_hz / info.rate_hz - 1) > _PACE_TOLERANCE:
            yield Finding(
                "warn",
                f"{pace_hz:.0f} samples arrived each second, and {lost} were lost. Check the "
                "amplifier's rate (for ActiView, against source.rate), and use a wired network.",
            )
        if last.status is not None:
            yield from judge_status(int(last.status[-1]))
        yield from judge_pulses(info, config.triggers)
        classes = tuple(config.events.classes)
        if self._model:
            plan = self._model.fitted_to(info, config).plan
            if absent := make_cutter(info, plan, config, classes, absent_ok=True).absent:
                yield Finding(
                    "warn",
                    f"The stream lacks {', '.join(absent)}, so decoding will be less accurate. "
                    "Check source.channels and the amplifier's program.",
                )
        else:
            make_cutter(info, plan_for(config, info), config, classes)
        yield Finding(
            "ok", f"The channels and rate suit the {'model' if self._model else 'config'}"
        )


def _listen(source: Source) -> tuple[Block, float, int]:
    """Return the last block, the samples that arrived each second, and those lost."""
    last = first_block(source)
    start_s = time.perf_counter() + _SETTLE_S
    count = lost = 0
    while (now_s := time.perf_counter()) < start_s + _LISTEN_S:
        if block := source.read(0.05):
            last, lost = block, lost + block.lost_before
            count += block.data.shape[1] if now_s >= start_s else 0
    return last, count / (now_s - start_s), lost


def judge_status(word: int) -> Iterator[Finding]:
    if (state := decode_status(word)) is None:
        return
    if not state.cms_in_range:
        yield Finding("warn", "CMS is out of range. Fit the CMS and DRL electrodes, with gel.")
    if state.battery_low:
        yield Finding("warn", "The amplifier's battery is low. Swap it for a charged one.")
    if state.cms_in_range and not state.battery_low:
        yield Finding("ok", "CMS is in range, and the battery is not low")


def judge_pulses(info: StreamInfo, triggers: TriggerSettings) -> Iterator[Finding]:
    if not triggers.has_hardware:
        return
    if not info.has_status:
        yield Finding(
            "warn",
            "Without a Status channel no hardware trigger arrives, and cues rest on LSL markers. "
            "In ActiView's TCP tab add Trigger/Status, and set source.status = true.",
        )
    elif triggers.pulse_ms < (least_ms := 2000 / info.rate_hz):
        yield Finding(
            "warn",
            f"A pulse of {triggers.pulse_ms:g} ms spans under two samples and may be missed. "
            f"Set triggers.pulse_ms to {least_ms + 0.5:.0f} or more, or raise the rate.",
        )
