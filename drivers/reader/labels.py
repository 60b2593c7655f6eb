"""Give a stream's or a recording's channels the labels of `source.channels`."""

import logging
from dataclasses import replace

from drivers.biosemi.caps import CAPS
from drivers.channels import canonical
from drivers.reader.description import Channel
from drivers.source import StreamInfo
from drivers.source_settings import StreamKeys

log = logging.getLogger(__name__)

_BANKS = CAPS["biosemi256"]
_SITES = {canonical(site) for site in CAPS["biosemi64"]}
_UNUSED = "unused"


def relabelled(name: str, channels: list[Channel], keys: StreamKeys) -> list[Channel]:
    """Apply the key, if it was given, fits the stream, and takes no label that is needed."""
    if not keys.relabels or keys.were_read([e.label for e in channels if not e.is_trigger]):
        return channels
    own = [canonical(each.label) or f"CH{n}" for n, each in enumerate(channels, start=1)]
    is_cap, inherited = isinstance(keys.channels, str), keys.is_inherited("channels")
    has_all = set(map(canonical, keys.listed)) <= set(own)
    if has_all and is_cap:
        return channels
    if inherited and not is_cap and (has_all or _names_sites(channels)):
        if _names_sites(channels) and (moved := _moved(channels, _in_order(channels, keys))):
            log.warning(
                "%s keeps its own labels, though the model's source.channels would read %s. If "
                "the list is right, set source.overrule_labels = true.",
                *(name, moved),
            )
        return channels
    if is_cap and set(_BANKS[: len(keys.listed)]) <= set(own):
        new = _by_bank(channels, keys.listed)
    else:
        new = [] if is_cap and _names_sites(channels) else _in_order(channels, keys)
    if not new:
        if not inherited:
            log.warning(
                "source.channels (%d labels) does not fit the %d channels of %s, which keep their "
                "own labels. To relabel them, list one label for each.",
                *(len(keys.labels), sum(not each.is_trigger for each in channels), name),
            )
        return channels
    if taken := keys.needed_labels.intersection(own) - {canonical(each.label) for each in new}:
        log.info("%s keeps its own labels, because %s is asked for.", name, min(taken))
        return channels
    _tell(name, channels, new, keys)
    return new


def relabelled_file(info: StreamInfo, keys: StreamKeys) -> StreamInfo:
    """The same for a format that needs no keys, unless the file names 10-20 sites itself."""
    channels = [Channel(*each) for each in zip(info.channels, info.kinds, strict=True)]
    keys = keys.model_copy(update={"status": False})  # the format has set it apart already
    new = channels if _names_sites(channels) else relabelled(info.name, channels, keys)
    labels = tuple(each.label for each in new)
    if new is channels or len(set(labels)) < len(labels):
        return info
    return replace(info, channels=labels, kinds=tuple(each.kind for each in new))


def _names_sites(channels: list[Channel]) -> bool:
    n_eeg = sum(each.kind == "eeg" and not each.is_trigger for each in channels)
    return sum(canonical(each.label) in _SITES for each in channels) > n_eeg / 2


def _by_bank(channels: list[Channel], cap: tuple[str, ...]) -> list[Channel]:
    """BioSemi's programs name inputs by bank, and may send those beyond the cap too."""
    sites = dict(zip(_BANKS, cap, strict=False))
    return [
        each._replace(label=sites[label]) if label in sites
        else Channel(f"{_UNUSED} {label}", _UNUSED) if label in _BANKS
        else each
        for each in channels
        for label in [canonical(each.label)]
    ]  # fmt: skip


def _in_order(channels: list[Channel], keys: StreamKeys) -> list[Channel]:
    """Label the signals, all channels or the EEG, whichever number fits; else return nothing."""
    signals = [index for index, each in enumerate(channels) if not each.is_trigger]
    eeg = [index for index in signals if channels[index].kind == "eeg"]
    fits = [(keys.labels, signals), (keys.labels, [*range(len(channels))]), (keys.listed, eeg)]
    if keys.status and len(signals) == len(channels):
        fits.append(((*keys.labels, "Status"), signals))
    for labels, rows in fits:
        if len(labels) == len(rows):
            new = dict(zip(rows, labels, strict=True))
            return [each._replace(label=new.get(n, each.label)) for n, each in enumerate(channels)]
    return []


def _moved(old: list[Channel], new: list[Channel]) -> str:
    """List the first few 10-20 sites that would get another label."""
    changes = [
        f"{was.label} as {now.label}"
        for was, now in zip(old, new, strict=False)
        if canonical(was.label) in _SITES - {canonical(now.label)}
    ]
    return ", ".join(changes[:8])


def _tell(name: str, old: list[Channel], new: list[Channel], keys: StreamKeys) -> None:
    """Warn wherever a wrong key would go unnoticed."""
    by_bank = isinstance(keys.channels, str) and _BANKS[0] in (canonical(e.label) for e in old)
    if unused := sum(each.type == _UNUSED for each in new):
        log.warning(
            "%s has %d more inputs than the cap %s, and they are not decoded. If the cap is "
            "larger, set source.channels.",
            *(name, unused, keys.channels),
        )
    elif not by_bank and (moved := _moved(old, new)):
        log.warning("source.channels overrules the labels of %s: it reads %s.", name, moved)
    elif isinstance(keys.channels, str) and not by_bank:
        log.warning("The channels of %s are labelled as the cap %s.", name, keys.channels)
