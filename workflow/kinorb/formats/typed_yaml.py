"""YAML as people type it. A mistake is reported with its line and with what to change there."""

import re
from collections.abc import Hashable
from typing import Any

import yaml

from kinorb.errors import InputError, warn
from kinorb.formats.encoding import decode, normalise_text

_QUOTE = "put the value in quotes"
_INDENT = "indent each key as far as the others of its level, and further than the key above them"
_KEY = r"\s*(?:- +)?[\w.-]+"
# Remedies by the look of a line, for typing mistakes that the parser notices only on a later line,
# or reports in words that fit other mistakes too.
_REMEDIES_BY_LINE = {
    r"\s*```": "remove the lines of backticks, which belong to Markdown",
    r"[^#]*\t": "replace each tab by spaces",
    r"[^#]*[^\S \t]": "replace the non-breaking spaces by plain ones",
    rf"{_KEY}\s*=": "write `key: value`, with a colon in place of the equals sign",
    rf"{_KEY}:(?!//)\S": "put a space after the colon",
    r"\s*-[A-Za-z]": "put a space after the hyphen",
    r"[^#\"']*(\{\w+\}[^\s,\]}]|[\[,][^,\]\"']*\w[^,\]\"' ]*\{\w+\})": (
        "put quotes around a name with a {placeholder}"
    ),
}
# Remedies by a part of the parser's own message; the first that fits counts.
_REMEDIES_BY_MESSAGE = {
    "escape": "a backslash needs single quotes around the value, or write / in its place",
    "quoted scalar": "close the quotation mark that opens here",
    "flow sequence": "close the [ with a ], and put commas between its entries",
    "flow mapping": "close the { with a }, and put commas between its entries",
    "flow node": "close the bracket, and put one entry between each two commas",
    "could not find expected ':'": "write `key: value`, or start a comment with #",
    "sequence entries": "start each entry of a list on a line of its own, or write [a, b]",
    "single document": "remove this line, as the file must be one document",
    "alias": f"a * refers to an anchor (&) above; if it is part of a name, {_QUOTE}",
    "tag": f"a value that starts with ! needs quotes: {_QUOTE}",
    "cannot start any token": _QUOTE,
    "block scalar": _QUOTE,
    "unhashable": "put quotes around a name with a {placeholder}",
}


class _Loader(yaml.SafeLoader):
    """A safe YAML loader that notes duplicate keys, and gives the line of an impossible value."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.duplicate_keys: dict[int, object] = {}  # by row

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """Return the next mapping's node, and note in `duplicate_keys` each key that it repeats."""
        node = super().compose_mapping_node(anchor)
        seen: set[Hashable] = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    self.duplicate_keys[key.start_mark.line] = key.value
                seen.add(key.value)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Return a node's Python value, or raise _ValueError for one such as 30 February."""
        try:
            return super().construct_object(node, deep)
        except (ValueError, KeyError, AttributeError):
            kind = "date" if node.tag.endswith("timestamp") else "value"
            raise _ValueError(f"there is no such {kind}: correct it", node.start_mark) from None


class _ValueError(Exception):
    """An impossible YAML value. Its two arguments are the remedy and the value's position."""


def read_yaml(name: object, content: bytes | str, *, as_typed: bool = False) -> Any:
    """Parse the YAML of a file or of a command-line value, which messages call `name`.

    With `as_typed`, every value stays a string. Invalid YAML raises an InputError with the line
    and a remedy. Without `as_typed`, a duplicate key gives a warning.
    """
    text = decode(normalise_text(content)) if isinstance(content, bytes) else content
    try:
        if as_typed:
            return yaml.load(text, yaml.BaseLoader)
        loader = _Loader(text)
        values = loader.get_single_data()
    except (yaml.YAMLError, _ValueError) as error:
        lines = text.split("\n")
        row, remedy = _diagnose(error, lines)
        cause = f"this is not valid YAML: {remedy}: {lines[row].strip(' ')[:80]!r}"
        raise InputError(name, cause, row + 1) from None
    except RecursionError:
        raise InputError(name, "this is not valid YAML: it is nested too deeply") from None
    for row, key in sorted(loader.duplicate_keys.items()):
        warn(f"{name}, line {row + 1}: {key} appears twice, and only this one counts. Join the two")
    return values


def _diagnose(error: Exception, lines: list[str]) -> tuple[int, str]:
    """Return the index of the line that caused a YAML error, and advice on what to change there."""
    if isinstance(error, _ValueError):
        return error.args[1].line, error.args[0]
    if not isinstance(error, yaml.MarkedYAMLError):
        row = next((at for at, line in enumerate(lines) if not line.expandtabs().isprintable()), 0)
        return row, "remove the control characters, or save the file as plain text in UTF-8"
    nonblank_rows = [at for at, line in enumerate(lines) if line.partition("#")[0].strip()] or [0]
    problem_row = min(error.problem_mark.line if error.problem_mark else 0, nonblank_rows[-1])
    context_row = min(error.context_mark.line, problem_row) if error.context_mark else problem_row
    message = f"{error.context} {error.problem}"
    remedy = next(
        (remedy for words, remedy in _REMEDIES_BY_MESSAGE.items() if words in message), ""
    )
    previous_row = max([at for at in nonblank_rows if at < problem_row], default=problem_row)
    suspects = [context_row, problem_row] if remedy else [problem_row, previous_row]
    for row in suspects:
        for pattern, line_remedy in _REMEDIES_BY_LINE.items():
            if re.match(pattern, lines[row].rstrip(" ")):
                return row, line_remedy
    if remedy:
        if "document" in message or "escape" in message:
            return problem_row, remedy
        return context_row, remedy
    if re.match(rf"{_KEY}: +[^\"'#]*:(\s|$)", lines[problem_row]):
        return (
            problem_row,
            f"give each key a line of its own; if the colon is part of a name, {_QUOTE}",
        )
    for row in suspects:
        if re.match(rf"{_KEY}: +([\"']).*\1[^\s#]", lines[row]):
            return row, "put the quotes around the whole value"
        if not re.match(r"\s*(- |-$|.*:(\s|$))", lines[row]):
            return row, "write `key: value`, or start a comment with #"
    return problem_row, _INDENT
