"""Which recordings a folder or a BIDS root holds, by person and session."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.recording import SUFFIXES

log = logging.getLogger(__name__)

Dataset = dict[str, dict[str, tuple[Path, ...]]]  # person, then session, then its runs in order

_NOT_RAW = {"derivatives", "sourcedata", "code", "stimuli"}
_ENTITY = re.compile(r"(?:^|[_/])(sub|ses|task|run|split)-([^_/]+)")
_BCI2000 = re.compile(r"([A-Za-z]*\d+)R(\d+)")  # S001R04


class _Found(NamedTuple):
    path: Path
    person: str
    session: str
    run: str = ""
    task: str = ""


def natural_order(text: str) -> list[tuple[int, str]]:
    """Sort session 2 before session 10."""
    parts = re.findall(r"[0-9]+|[^0-9]+", text)
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


def find_recordings(root: Path, task: str | None, has_cues: Callable[[Path], bool]) -> Dataset:
    """Group the recordings under `root`. Where nobody has two sessions, runs stand for them."""
    if not root.is_dir():
        problem = "is a file" if root.exists() else "does not exist"
        raise InputError(f"{root} {problem}. Give a folder of recordings or a BIDS root.")
    found = _of_one_task(_scan(root.absolute()), task, has_cues)
    by_run = len({(f.person, f.session) for f in found}) == len({f.person for f in found})
    dataset: Dataset = defaultdict(dict)
    for each in found:
        session = (by_run and each.run) or each.session or "1"
        dataset[each.person][session] = (*dataset[each.person].get(session, ()), each.path)
    return {
        person: {name: sessions[name] for name in sorted(sessions, key=natural_order)}
        for person, sessions in sorted(dataset.items(), key=lambda item: natural_order(item[0]))
    }


def _scan(root: Path) -> list[_Found]:
    is_bids = (root / "dataset_description.json").is_file()
    paths: dict[str, Path] = {}
    for path in sorted(_files(root), key=lambda path: natural_order(path.as_posix())):
        suffix = next((each for each in SUFFIXES if path.name.lower().endswith(each)), None)
        if suffix is None or _is_in_a_session(path):
            continue
        name = path.relative_to(root).as_posix()[: -len(suffix)]
        if is_bids and not name.endswith("_eeg"):
            continue
        if paths.setdefault(name, path) != path:
            log.warning("%s is left out: it looks like a copy of %s.", path.name, paths[name].name)
    if not paths:
        raise InputError(
            f"{root} holds no {'EEG ' if is_bids else ''}recording ({', '.join(SUFFIXES)}). "
            "Give a folder of recordings or a BIDS root."
        )
    named = [_by_entities(path, name) for name, path in paths.items() if _has_person(name)]
    if not named:
        return [_by_place(path, name, root) for name, path in paths.items()]
    for name in paths:
        if not _has_person(name):
            log.warning("%s is left out: unlike the others, it has no sub- in its path.", name)
    return [each for each in named if each]


def _files(folder: Path, depth: int = 4) -> list[Path]:
    files = []
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name in _NOT_RAW:
            continue
        if not path.is_dir():
            files.append(path)  # a link to data not yet fetched too, so that it is reported
        elif depth:
            files += _files(path, depth - 1)
    return files


def _is_in_a_session(path: Path) -> bool:
    """Whether a session folder holds the file beside its eeg.bdf, which stands for every part."""
    return path.name != "eeg.bdf" and path.with_name("session.json").is_file()


def _has_person(name: str) -> bool:
    return "sub" in dict(_ENTITY.findall(name))


def _by_entities(path: Path, name: str) -> _Found | None:
    entities = defaultdict(str, _ENTITY.findall(name))
    if entities["split"].lstrip("0") not in ("", "1"):  # MNE reads on from a FIF's first part
        return None
    if not (entities["ses"] or entities["run"] or name.endswith("_eeg")):
        entities["ses"] = _ENTITY.sub("", name).strip("_/").removesuffix("/eeg")
    return _Found(path, entities["sub"], entities["ses"], entities["run"], entities["task"])


def _by_place(path: Path, name: str, root: Path) -> _Found:
    """Read PERSON/SESSION/RUN, PERSON/SESSION, PERSON_SESSION, S001R04, or SESSION alone."""
    # A session folder of ours stands for the one recording in it.
    parts = re.sub(r"[_-]raw$", "", name.removesuffix("/eeg")).split("/")
    if len(parts) > 1:
        return _Found(path, parts[0], parts[1], "/".join(parts[2:]))
    if match := _BCI2000.fullmatch(parts[0]):
        return _Found(path, match[1], match[2])
    person, _, session = parts[0].rpartition("_")
    return _Found(path, person or root.resolve().name, session)


def _of_one_task(
    found: list[_Found], task: str | None, has_cues: Callable[[Path], bool]
) -> list[_Found]:
    tasks = sorted({each.task for each in found})
    listed = ", ".join(filter(None, tasks)) or "none named"
    if task is None:
        if len(tasks) == 1:
            return found
        cued = {each.task for each in found if has_cues(each.path)}
        if len(cued) != 1:
            raise InputError(f"The recordings are of several tasks ({listed}). Choose with --task.")
        task = cued.pop()
        log.warning("Of the tasks (%s), only %s has the config's cues; it is used.", listed, task)
    elif task not in tasks:
        raise InputError(f"--task {task} is not among the tasks ({listed}). Give one of them.")
    return [each for each in found if each.task == task]
