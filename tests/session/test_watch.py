import numpy as np

from bci_online.config.load import load_config
from bci_online.session.reconcile import Reconciler
from bci_online.session.watch import Watch
from bci_online.streaming.ring import RingBuffer
from drivers.source import Block, Marker, StreamInfo


def test_markers_that_match_no_class_are_listed_within_seconds_until_a_cue_comes(caplog):
    info = StreamInfo("amplifier", 100, ("Cz",), ("eeg",), has_status=False)
    ring = RingBuffer(info)
    watch = Watch(ring.reader(), info, load_config(None), Reconciler(100, None, expected=False))

    def second(*texts):
        markers = tuple(Marker(ring.head, text) for text in texts)
        ring.write(Block(np.zeros((1, 100), np.float32), markers=markers))
        watch.poll(ring.head)
        return watch.alarms

    assert second('{"cue": "left"}') == ()
    (alarm,) = [second() for _ in range(4)][-1]
    assert '{"cue": "left"} (1x)' in alarm and "events.field" in alarm
    assert caplog.text.count("No cues so far") == 1
    assert second("1") == ()
