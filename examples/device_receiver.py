"""The device's side of sustained control. It stops when the heartbeat does.

    python examples/device_receiver.py --udp 5005       with  [commands] kind = "udp"
    python examples/device_receiver.py --serial COM5    with  [commands] kind = "serial"
    python examples/device_receiver.py --lsl            with  [commands] kind = "lsl"

It only prints. Put your own device into `switch_on` and `switch_off`. This program can itself be
killed, so a device that can hurt needs the same rules in its own firmware, and an emergency stop.
"""

import argparse
import json
import socket
import time
from contextlib import suppress

SILENCE_S = 0.3  # three missed heartbeats
LONGEST_ON_S = 10.0  # the device's own limit, whatever it is told
WAIT_S = 0.02


def switch_on(code):
    print(f"on {code}", flush=True)


def switch_off(reason):
    print(f"off: {reason}", flush=True)


def obey(commands):
    """`commands` gives a command and its code, or (None, None) after each short wait."""
    on_since_s = heard_s = None
    try:
        for command, code in commands:
            now_s = time.perf_counter()
            if on_since_s is not None:
                reason = None
                if now_s - heard_s > SILENCE_S:
                    reason = "no heartbeat"
                elif now_s - on_since_s > LONGEST_ON_S:
                    reason = "on for too long"
                elif command == "stop":
                    reason = "told to stop"
                if reason:
                    on_since_s = None
                    switch_off(reason)
                elif command == "heartbeat":
                    heard_s = now_s
            elif command == "start":  # a heartbeat never starts it
                on_since_s = heard_s = now_s
                switch_on(code)
    finally:
        if on_since_s is not None:
            switch_off("the receiver is ending")


def from_json(text):
    with suppress(ValueError, KeyError, TypeError):
        message = json.loads(text)
        return message["command"], message.get("code")
    return None, None


def over_udp(port):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", port))
        listener.settimeout(WAIT_S)
        print(f"listening on port {listener.getsockname()[1]}", flush=True)
        while True:
            try:
                yield from_json(listener.recv(1024))
            except TimeoutError:
                yield None, None


def over_serial(name, baud=115_200):
    import serial

    words = {b"": None, b"\x00": "stop", b"\xff": "heartbeat"}
    with serial.serial_for_url(name, baud, timeout=WAIT_S) as port:
        print(f"listening on {name}", flush=True)
        while True:
            byte = port.read(1)
            yield words.get(byte, "start"), int.from_bytes(byte)


def over_lsl(name):
    import pylsl

    print(f"waiting for the stream {name}", flush=True)
    while not (found := pylsl.resolve_byprop("name", name, timeout=1)):
        pass
    inlet = pylsl.StreamInlet(found[0])
    inlet.open_stream()
    offset_s = inlet.time_correction()
    print(f"listening to {name}", flush=True)
    while True:
        sample, sent_s = inlet.pull_sample(WAIT_S)
        # LSL delivers a backlog after a stall. An old command must not move anything.
        is_fresh = sample and pylsl.local_clock() - (sent_s + offset_s) < SILENCE_S
        yield from_json(sample[0]) if is_fresh else (None, None)
        if sample and from_json(sample[0])[0] == "stop":  # this may wait, so never while it is on
            with suppress(RuntimeError):
                offset_s = inlet.time_correction(SILENCE_S)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    link = parser.add_mutually_exclusive_group()
    link.add_argument("--udp", type=int, default=5005, metavar="PORT")
    link.add_argument("--serial", metavar="PORT")
    link.add_argument("--lsl", nargs="?", const="bci-online-commands", metavar="NAME")
    options = parser.parse_args()
    with suppress(KeyboardInterrupt):
        if options.serial:
            obey(over_serial(options.serial))
        else:
            obey(over_lsl(options.lsl) if options.lsl else over_udp(options.udp))


if __name__ == "__main__":
    main()
