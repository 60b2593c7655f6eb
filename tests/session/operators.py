"""Views that stand in for an operator."""


class Operator:
    """A view that starts at once, and calls `act` at every update."""

    def __init__(self, act):
        self.update = act

    def open(self, session):
        session.resume()

    def close(self):
        pass


def stopping_at(sample):
    """Stop the session once it has read up to `sample`."""
    return Operator(lambda session: session.ring.head >= sample and session.stop())


def following(script):
    """Run a generator that takes the session and yields a condition each time it must wait."""
    steps, waiting = [], [lambda: True]

    def act(session):
        steps[:] = steps or [script(session)]
        while waiting[0]():
            waiting[0] = next(steps[0], lambda: False)

    return Operator(act)
