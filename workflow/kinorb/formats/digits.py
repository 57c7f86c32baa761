"""Formatting of numbers for people to read."""


class Visible(float):
    """A float that is formatted with one significant digit where it would otherwise show as zero.

    A residual of 0.04 mm that reads "0.0 mm" looks like an orbit compared with itself.
    """

    def __format__(self, spec: str) -> str:
        """Format as a float, but with one significant digit if a nonzero value would show as 0."""
        value = float(self)
        text = format(value, spec)
        if value != 0 and spec.endswith("f") and float(text) == 0:
            return format(value, "+.1g" if "+" in spec else ".1g")
        return text
