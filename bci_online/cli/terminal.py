"""Log messages in the terminal."""

import logging

from bci_online.session.journal import PACKAGES


def show_log() -> None:
    """Print the project's warnings and progress notes on standard error."""
    for name in PACKAGES:
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO)
        logger.handlers = [logging.StreamHandler()]
