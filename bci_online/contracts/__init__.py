"""The checks that every part must pass, ours and a lab's alike: a module for each kind."""

import importlib
from typing import Any

from drivers.parts.registry import Part


def check_part(part: type[Part], **settings: Any) -> None:
    """Try a part as a session would, and raise `AssertionError` with what it does wrongly.

    `settings` are values for its keys. A source or an output is really opened.
    """
    assert isinstance(getattr(part, "name", None), str), f"{part.__name__} has no name."
    importlib.import_module(f"{__name__}.{part.kind}").check(part, **settings)
