"""The exceptions that kinorb raises, and the warning that it issues."""

import warnings


class KinorbError(Exception):
    """A failure whose message tells the user what is wrong.

    This is the base class of kinorb's own exceptions. The Python functions raise it, for example,
    for an unknown satellite or setting, or for data that gives no orbit. The commands print its
    message as it is, without a traceback.

    Attributes
    ----------
    args : tuple
        The arguments of the exception, as for any other. ``str(error)`` is the whole message.

    See Also
    --------
    InputError : The subclass for a file that cannot be used.

    Examples
    --------
    >>> import kinorb
    >>> try:
    ...     kinorb.read_table("missing.parquet")
    ... except kinorb.KinorbError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(KinorbError):
    """An error about an input file that cannot be used.

    Its message reads "FILE: CAUSE", or "FILE, line N: CAUSE" if one line is at fault.

    Parameters
    ----------
    file : str or path-like
        The file at fault.
    cause : str
        What is wrong with the file.
    line : int, optional
        The number of the line at fault, counted from 1.

    Attributes
    ----------
    file : str
        The name of the file at fault, or the names of several files with commas between them.
    cause : str
        What is wrong with the file, without its name.
    line : int or None
        The number of the line at fault, or None if the fault lies in no single line.

    Examples
    --------
    >>> import kinorb
    >>> error = kinorb.InputError("day.sp3", "the epoch is not a date", line=23)
    >>> print(error)
    day.sp3, line 23: the epoch is not a date
    >>> error.file, error.line
    ('day.sp3', 23)
    """

    def __init__(self, file: object, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file = str(file)
        self.cause = cause
        self.line = line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


class KinorbWarning(UserWarning):
    """A warning about a result that was computed, but that has a limit which the user should know.

    kinorb issues it through Python's `warnings` module, so the usual filters apply.

    Attributes
    ----------
    args : tuple
        The arguments of the warning, as for any other. ``str(warning)`` is the whole message.

    Examples
    --------
    Turn kinorb's warnings into exceptions within a block:

    >>> import warnings
    >>> import kinorb
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", kinorb.KinorbWarning)
    ...     pass  # call kinorb here
    """


def warn(message: str) -> None:
    """Issue a KinorbWarning with this message, attributed to the calling line."""
    warnings.warn(message, KinorbWarning, stacklevel=2)
