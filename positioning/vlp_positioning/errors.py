"""The one error that is meant for the user's eyes."""


class InputError(ValueError):
    """Something the user gave or stored cannot be used. The message names cause and remedy."""
