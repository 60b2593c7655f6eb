"""Read a TOML file however an editor saved it, and explain what does not validate."""

import codecs
import difflib
import logging
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from drivers.errors import InputError

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 18
MAX_DEPTH = 8
_MAX_PROBLEMS = 5
# tomllib needs memory that grows with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?<![\w\\-])(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}"""
)

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file of bounded size and depth, in UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 10} KiB. Give a TOML settings file.")
    too_deep = InputError(f"{path} nests over {MAX_DEPTH} levels deep. Give a TOML settings file.")
    try:
        text = _decode(content, path).replace("\r\n", "\n").replace("\r", "\n")
        if _ENDLESS_KEY.search(text):
            raise RecursionError
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        mend = (
            "It has no-break spaces, as text copied from a page may: type plain ones instead."
            if "\N{NO-BREAK SPACE}".encode() in content
            else "Put straight quotes around text and around a key with accents or spaces, and "
            "single ones around a Windows path."
        )
        raise InputError(f"{path} is not valid TOML: {error}. {mend}") from error
    level: list[Any] = [table]
    for _ in range(MAX_DEPTH + 1):
        nests = [each for each in level if isinstance(each, dict | list)]
        level = [x for each in nests for x in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise too_deep
    return table


def _decode(content: bytes, path: Path) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        log.warning("%s is not UTF-8; reading it as Windows-1252. Check its accents.", path)
        return content.decode("cp1252")


def validated(model: type[Model], table: Any, origin: str, **context: Any) -> Model:
    """Validate, or raise one error that names each bad key, its value and what is allowed."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for detail in error.errors():
            key, owner = _locate(model, table, detail)
            problems.setdefault(key, []).append(_explain(detail, key, owner))
        # A value that fits no side of a union fails once for each side.
        lines = [
            f"{key}{': ' * bool(key)}{'; or '.join(list(dict.fromkeys(reasons))[:3])}"
            for key, reasons in list(problems.items())[:_MAX_PROBLEMS]
        ]
        raise InputError(f"In {origin}: {'. '.join(lines)}.") from None


def _locate(model: type[BaseModel], table: Any, detail: Any) -> tuple[str, type[BaseModel]]:
    """Return the dotted key without pydantic's labels for union sides, and the model it is in."""
    parts: list[str] = []
    missing = detail["loc"][-1] if detail["type"] == "missing" else None
    for part in detail["loc"]:
        field = model.model_fields.get(str(part))
        if isinstance(table, dict) and (part in table or field or part == missing):
            table = table.get(part)
        elif isinstance(table, list) and isinstance(part, int) and part < len(table):
            table = table[part]
        else:
            continue
        parts.append(str(part))
        for inner in (field.annotation, *get_args(field.annotation)) if field else ():
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                model = inner
    return ".".join(parts), model


def unknown_key(key: str, valid: list[str]) -> str:
    nearest = difflib.get_close_matches(key.lower(), valid, n=1, cutoff=0.5)
    hint = f"the nearest valid one is {nearest[0]}" if nearest else f"use {', '.join(valid)}"
    return f"unknown key; {hint}"


def _explain(detail: Any, key: str, owner: type[BaseModel]) -> str:
    if detail["type"] == "extra_forbidden":
        return unknown_key(key.rpartition(".")[2], list(owner.model_fields))
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"]).rstrip(".")
    if detail["type"] == "missing":
        return "a value is missing"
    allowed = detail["msg"].removeprefix("Input ").replace("valid tuple", "list")
    return f"{allowed}, not {detail['input']!r:.80}"
