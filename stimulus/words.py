"""The words that every protocol shares, in each language."""

from typing import Literal, get_args

from stimulus.settings import Language

Direction = Literal["up", "down", "left", "right"]

_MESSAGES: dict[str, dict[Language, str]] = {
    "waiting": {"en": "We will begin shortly", "es": "Comenzaremos en breve"},
    "paused": {"en": "Paused", "es": "En pausa"},
    "run": {"en": "Run {} of {}", "es": "Bloque {} de {}"},
    "correct": {"en": "Correct", "es": "Correcto"},
    "incorrect": {"en": "Incorrect", "es": "Incorrecto"},
}

_SPANISH = {
    "up": "arriba",
    "down": "abajo",
    "left": "izquierda",
    "right": "derecha",
    "select": "seleccionar",
    "hand": "mano",
    "hands": "manos",
    "left hand": "mano izquierda",
    "right hand": "mano derecha",
    "fists": "puños",
    "foot": "pie",
    "feet": "pies",
    "tongue": "lengua",
    "grasp": "agarrar",
    "rest": "reposo",
    "relax": "relajarse",
    "walk": "caminar",
    "gait": "marcha",
    "pronounced": "pronunciada",
    "inner": "interna",
    "visualized": "visualizada",
}
_ENGLISH = {spanish: english for english, spanish in _SPANISH.items()}


def message(key: str, language: Language) -> str:
    return _MESSAGES[key][language]


def class_word(name: str, language: Language) -> str:
    """A class's name in the participant's language if it is a known word, otherwise as given."""
    table = _SPANISH if language == "es" else _ENGLISH
    spaced = name.replace("_", " ")
    return table.get(spaced.lower().replace("-", " "), spaced)


def class_direction(name: str) -> str | None:
    """Where a class's arrow points, if its name is a direction in either language."""
    english = class_word(name, "en").lower()
    return english if english in get_args(Direction) else None
