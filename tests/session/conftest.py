import uuid
from contextlib import suppress

import pytest

from drivers.mocks.actiview_server import ActiViewServer
from drivers.mocks.outlets import ActiViewOutlet, LslOutlet
from drivers.mocks.publish import publish
from tests.drivers.live_peers import Scripted, in_background
from tests.signals import Signal, actiview_settings


@pytest.fixture
def serve():
    """Publish a signal at many times real time, and return the settings that read it."""
    outlets = []

    def start(signal, kind="actiview", speed=60, when=None):
        if kind == "lsl":
            outlet = LslOutlet(signal.info, name := uuid.uuid4().hex)
            settings = ["source.kind=lsl", f"source.name='{name}'"]
            settings.append(f"source.markers=['{outlet.marker_name}']")
        else:
            outlet = ActiViewOutlet(server := ActiViewServer(), signal.rate_hz, {})
            settings = actiview_settings(signal, server.port)
        outlets.append(outlet)
        source = Scripted(signal.info, signal.blocks(range(0, signal.data.shape[1], 64)))

        def play():
            with suppress(AttributeError):  # the test has ended, and closed the outlet
                if when:
                    when.wait()
                publish([source], outlet, speed=speed)

        in_background(play)
        return settings

    yield start
    for outlet in outlets:
        outlet.close()


@pytest.fixture(scope="module")
def day(days):
    return Signal.read(days[1])
