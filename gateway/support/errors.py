"""Errors whose message is written for the user, and shown without a traceback."""


class Failure(Exception):
    """The work could not be done. The message names the cause and the fix."""

    exit_status = 1


class BadInput(Failure):
    """A file or an argument is wrong, so trying again would not help."""

    exit_status = 2
