"""Open whatever `--model` names."""

from pathlib import Path

from bci_online.storage.model import Model, load_model


def open_model(model: Path | str) -> Model:
    return load_model(model)
