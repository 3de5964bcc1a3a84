"""The exception that commands raise."""


class CommandError(Exception):
    """A command that was refused, not answered or not allowed. One line, with cause and remedy."""

    # True where `bring_up` failed in a step, but did start the instrument.
    started: bool = False
