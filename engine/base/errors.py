"""The two ways in which a job ends early."""


class InputError(ValueError):
    """The input cannot be used. The message is written for the user: it names the cause and the remedy."""


class Cancelled(Exception):
    """The user asked to stop."""
