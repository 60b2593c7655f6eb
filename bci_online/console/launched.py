"""How a command talks to the launcher that started it.

The command prints as usual, and marks the lines that the launcher shows apart. The launcher types
the operator's words on the command's standard input.
"""

import os
from typing import Literal

VARIABLE = "BCI_ONLINE_LAUNCHED"

Mark = Literal["Warning", "Status"]


def is_launched() -> bool:
    return bool(os.environ.get(VARIABLE))


def marked(mark: Mark, text: str) -> str:
    return f"{mark}: {' '.join(text.split())}"
