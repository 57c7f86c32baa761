"""Counts in messages, with the words that go with them."""

import numpy as np


def count_in_words(count: int | np.integer, singular: str, plural: str) -> str:
    """Return a count with the words that agree with it, such as "1 epoch is" or "2 epochs are"."""
    return f"{count} {singular if count == 1 else plural}"
