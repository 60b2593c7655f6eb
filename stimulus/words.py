"""The words that every protocol shares, in each language."""

import re
from typing import Literal, get_args

from stimulus.settings import Language

Direction = Literal["up", "down", "left", "right"]

LANGUAGES = ("en", "es")

# A protocol file replaces any of these under [words].
WORDS: dict[str, dict[Language, str]] = {
    "waiting": {"en": "We will begin shortly", "es": "Comenzaremos en breve"},
    "ready": {
        "en": "Press the space bar when you are ready.",
        "es": "Pulse la barra espaciadora para empezar.",
    },
    "warmup": {
        "en": "The first {warmup} trials are a warm-up, in which the computer adjusts to you. "
        "Do them like any other.",
        "es": "Los primeros {warmup} ensayos son de calentamiento: el ordenador se adapta a "
        "usted. Hágalos como los demás.",
    },
    "left_hand": {"en": "left hand", "es": "mano izquierda"},
    "right_hand": {"en": "right hand", "es": "mano derecha"},
    "run": {"en": "Run {run} of {runs}", "es": "Bloque {run} de {runs}"},
    "paused": {"en": "Paused", "es": "En pausa"},
    "no_signal": {
        "en": "Paused: the signal was lost.\nYou did nothing wrong. Please relax and wait.",
        "es": "En pausa: se ha perdido la señal.\nNo ha hecho nada mal. Relájese y espere.",
    },
    "confirm_end": {
        "en": "Paused. End the session?\nY or Escape ends it. The space bar goes on.",
        "es": "En pausa. ¿Terminar la sesión?\nY o Escape la termina. La barra espaciadora sigue.",
    },
    "operator_keys": {
        "en": "Operator: Space goes on, Tab shows the console, Escape ends.",
        "es": "Operador: Espacio continúa, Tab muestra la consola, Escape termina.",
    },
    "alarm": {"en": "Operator: {alarm}", "es": "Operador: {alarm}"},
    "correct": {"en": "Correct", "es": "Correcto"},
    "incorrect": {"en": "Incorrect", "es": "Incorrecto"},
    "hit": {"en": "Hit", "es": "Acierto"},
    "miss": {"en": "Miss", "es": "Fallo"},
    "timeout": {"en": "Time is up", "es": "Se acabó el tiempo"},
    "score": {
        "en": "Hits: {hits} of {trials}\nBy chance: about {chance}",
        "es": "Aciertos: {hits} de {trials}\nPor azar: cerca de {chance}",
    },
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
    "move": "mover",
    "rest": "reposo",
    "relax": "relajarse",
    "walk": "caminar",
    "gait": "marcha",
    "pronounced": "pronunciada",
    "inner": "interna",
    "visualized": "visualizada",
}
_ENGLISH = {spanish: english for english, spanish in _SPANISH.items()}


def fill(text: str, **values: object) -> str:
    """Put values in the place of their {names}. Any other braces stay as they are."""
    return re.sub(r"\{(\w+)\}", lambda match: str(values.get(match[1], match[0])), text)


def class_word(name: str, language: Language) -> str:
    """A class's name in the participant's language if it is a known word, otherwise as given."""
    table = {"es": _SPANISH, "en": _ENGLISH}.get(language, {})
    spaced = name.replace("_", " ")
    return table.get(spaced.lower().replace("-", " "), spaced)


def class_direction(name: str) -> str | None:
    """Where a class's arrow points, if its name is a direction in either language."""
    english = class_word(name, "en").lower()
    return english if english in get_args(Direction) else None
