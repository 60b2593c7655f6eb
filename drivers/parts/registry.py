"""Find a part by its kind and name: built in, installed, or in a file that the user named."""

import hashlib
import importlib.util
import os
import sys
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, get_args

from pydantic import BaseModel

from drivers import settings
from drivers.errors import InputError

Kind = Literal["source", "decoder", "adaptation", "display", "output"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BUILT_IN = "built-in"

_TABLES = Path(__file__).parents[2] / "configs" / "parts"
# The named files are kept in the environment, so that child processes find the same parts.
_FILES_VARIABLE = "BCI_ONLINE_PART_FILES"


class Part:
    """One class that declares its name, its settings and its traits.

    Each kind has a base class, which sets `kind` and adds that kind's methods and traits. The
    fields of `Settings` become keys of the config section that chooses the part.
    """

    kind: ClassVar[Kind]
    name: ClassVar[str]
    Settings: ClassVar[type[BaseModel]] = settings.Settings
    extra: ClassVar[str | None] = None  # the extra of bci-online that it needs, if any


class Entry(NamedTuple):
    """A part that can be chosen. Listing it imports nothing but the user's own files."""

    kind: Kind
    name: str
    origin: str  # `BUILT_IN`, a package's name, or a file's path
    target: EntryPoint | type[Part]


class MissingPartError(InputError):
    """No part has the wanted kind and name."""


def entries(kind: Kind | None = None) -> list[Entry]:
    """Return the built-in parts, then those of installed packages, then those of named files."""
    found = [*_built_in(), *_installed()]
    found += [entry for path in named_files() if path.is_file() for entry in _of_file(path)]
    return [entry for entry in found if kind in (None, entry.kind)]


def names(kind: Kind) -> list[str]:
    return list(dict.fromkeys(entry.name for entry in entries(kind)))


def find(kind: Kind, name: str) -> type[Any]:
    """Import and return a part's class. Its name may be in any letter case."""
    matches = [entry for entry in entries(kind) if entry.name.casefold() == name.casefold()]
    if not matches:
        known = ", ".join(map(repr, names(kind)))
        raise MissingPartError(
            f"There is no {kind} named {name!r:.80}. Use one of {known}; or "
            "install the package that has it; or name its file in your config, as in "
            'parts = ["my_part.py"].'
        )
    # A script may name one file after another, such as two versions of a part: the last counts.
    if len(matches) > 1 and isinstance(matches[0].target, EntryPoint):
        raise InputError(
            f"The {kind} name {name!r} is taken twice, by {matches[0].origin} and by "
            f"{matches[-1].origin}. Rename the part in the second, or remove it."
        )
    return _load(matches[-1])


def named_files() -> list[Path]:
    return [Path(each) for each in os.environ.get(_FILES_VARIABLE, "").split(os.pathsep) if each]


def add_files(paths: Iterable[Path]) -> None:
    """Run the files, and offer their parts to this process and to those that it starts.

    Only the user's own config, flag or script may lead here, never a model or a session folder.
    """
    for path in (path.resolve() for path in paths):
        if path.suffix.lower() != ".py" or not path.is_file():
            raise InputError(f"The part file {path} is not a .py file that exists. Check the path.")
        _of_file(path)
        others = [each for each in named_files() if each != path]
        os.environ[_FILES_VARIABLE] = os.pathsep.join(map(str, [*others, path]))


@cache
def _built_in() -> list[Entry]:
    return [
        Entry(kind, name, BUILT_IN, EntryPoint(name, target, f"bci_online.{kind}"))
        for kind in KINDS
        for name, target in tomllib.loads((_TABLES / f"{kind}.toml").read_text("utf-8")).items()
    ]


@cache
def _installed() -> list[Entry]:
    points = entry_points()
    return [
        Entry(kind, point.name, point.dist.name if point.dist else point.module, point)
        for kind in KINDS
        for point in points.select(group=f"bci_online.{kind}")
    ]


def _of_file(path: Path) -> list[Entry]:
    name = f"bci_online_part_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    if (module := sys.modules.get(name)) is None:
        spec = importlib.util.spec_from_file_location(name, path.with_suffix(".py"))
        assert spec
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(
                f"The part file {path} did not load ({type(error).__name__}: {error}). Mend it, "
                "or take it out of `parts`."
            ) from error
    found = [
        Entry(each.kind, each.name, str(path), each)
        for each in vars(module).values()
        if _is_part(each) and each.__module__ == name and "name" in vars(each)
    ]
    if not found and module.__spec__ and path not in named_files():
        del sys.modules[name]
        raise InputError(
            f"{path} defines no part. Derive a class from a base in bci_online.parts, and give "
            'it a name, as in name = "my-part".'
        )
    return found


def _load(entry: Entry) -> type[Part]:
    if not isinstance(entry.target, EntryPoint):
        return entry.target
    what = f"The {entry.kind} {entry.name!r} ({entry.origin})"
    try:
        part = entry.target.load()
    except Exception as error:
        raise InputError(
            f"{what} did not load ({type(error).__name__}: {error}). Install it again, or choose "
            "another."
        ) from error
    if not (_is_part(part) and (part.kind, getattr(part, "name", None)) == entry[:2]):
        raise InputError(
            f"{what} points at {entry.target.value}, which is no {entry.kind} class with "
            f'name = "{entry.name}". Mend its entry point.'
        )
    return part


def _is_part(candidate: object) -> bool:
    return (
        isinstance(candidate, type) and issubclass(candidate, Part) and hasattr(candidate, "kind")
    )
