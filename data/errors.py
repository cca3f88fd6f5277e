"""The error for anything a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class DownloadError(RuntimeError):
    """The network or the server failed, or sent something other than the file asked for."""
