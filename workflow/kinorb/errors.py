"""What kinorb raises and warns of."""

import warnings


class KinorbError(Exception):
    """A failure whose message tells the user what is wrong. Commands print it as it is."""


class InputError(KinorbError):
    """A file cannot be used."""

    def __init__(self, file: object, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file, self.cause, self.line = str(file), cause, line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


class KinorbWarning(UserWarning):
    """The result stands, but the user should know this about it."""


def warn(message: str) -> None:
    warnings.warn(message, KinorbWarning, stacklevel=2)
