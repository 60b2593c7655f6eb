"""Collect a session's news for the console. This runs beside the decoder, so it only copies."""

import sys
from contextlib import suppress
from itertools import takewhile

from bci_online.console.messages import LONGEST_SPAN_S, Mark, Outcome, Piece, Setup, Update
from bci_online.session.runtime import Session
from bci_online.streaming.events import Event

# Bounds the time for which a copy holds the ring's lock, and the size of an update.
_PIECE_BYTES = 1 << 19
_MOST_PIECES = 16


def describe(session: Session, *, waits_for_start: bool) -> Setup:
    config, engine = session.config, session.engine
    may_cue = session.kind in ("run", "calibration")
    fills_screen = config.display.fullscreen
    # An inset floats by itself, except on macOS.
    may_cover = may_cue and (sys.platform == "darwin" or not config.display.is_inset)
    has_begun = session.state == "running" if waits_for_start else not fills_screen
    return Setup(
        kind=session.kind,
        info=session.info,
        participant=config.participant.id,
        classes=engine.model.classes if engine else tuple(config.events.classes),
        warmup_trials=config.adaptation.warmup_trials,
        assisted=config.feedback.mode == "assisted",
        features=engine.model.source.features if engine else None,
        labels=engine.model.source.labels if engine else None,
        weights=engine.model.decoder.class_weights() if engine else None,
        droppable=tuple(engine.model.plan.inputs) if engine and session.kind == "run" else (),
        cue_screen=config.display.screen if may_cue else None,
        stay_behind=may_cover and has_begun,
        give_way=("minimise" if fills_screen else "lower")
        if may_cover and waits_for_start
        else None,
    )


class Feed:
    """However long between two calls of `take`, nothing piles up: old samples are skipped."""

    def __init__(self, session: Session, classes: tuple[str, ...]) -> None:
        info, events = session.info, session.config.events
        self._session = session
        self._reader = session.ring.reader()
        self._piece_samples = _PIECE_BYTES // (4 * len(info.channels))
        self._most_samples = min(
            round(LONGEST_SPAN_S * info.rate_hz), _MOST_PIECES * self._piece_samples
        )
        self._classes = classes
        self._labels = {key: n for n, name in enumerate(classes) for key in events.keys_of(name)}
        self._last_event: Event | None = None
        self._last_trial = self._last_note = 0

    def take(self) -> Update:
        session = self._session
        # Copies, because other threads append.
        events = list(
            takewhile(lambda e: e is not self._last_event, reversed(session.watch.events.copy()))
        )
        notes = tuple(x for x in session.journal.recent.copy() if x.number > self._last_note)
        recent = session.engine.recent.copy() if session.engine else ()
        decisions = list(takewhile(lambda each: each.trial > self._last_trial, reversed(recent)))
        self._last_event = events[0] if events else self._last_event
        self._last_note = notes[-1].number if notes else self._last_note
        self._last_trial = decisions[0].trial if decisions else self._last_trial
        outcomes = tuple(
            Outcome(*(getattr(decision, field) for field in Outcome._fields))
            for decision in reversed(decisions)
        )
        marks = tuple(map(self._mark, reversed(events)))
        sliding = session.engine.sliding if session.engine else None
        latest = sliding.latest if sliding else None
        return Update(
            session.status(),
            self._pieces(),
            marks,
            outcomes,
            notes,
            standing=session.standing,
            evidence=dict(latest.values) if latest else {},
            tally=dict(sliding.tally) if sliding else {},
        )

    def close(self) -> None:
        self._reader.close()

    def _mark(self, event: Event) -> Mark:
        label = self._labels.get(event.key)
        return Mark(event.sample, event.key[:40] if label is None else self._classes[label], label)

    def _pieces(self) -> tuple[Piece, ...]:
        reader, head = self._reader, self._session.ring.head
        reader.position = max(reader.position, head - self._most_samples)
        pieces = []
        with suppress(EOFError):
            while reader.position < head and (chunk := reader.read(0, at_most=self._piece_samples)):
                pieces.append(Piece(chunk.start, chunk.data, chunk.lost_before > 0))
        return tuple(pieces)
