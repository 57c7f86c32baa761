"""Ocean loading coefficients in the Onsala (BLQ) format."""

import numpy as np

from kinorb.formats.sinex import Catalogue
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Scalars


def read_blq(source: Source) -> Catalogue[Scalars]:
    """Read each site's ocean loading coefficients from a BLQ file, as an array of 6 x 11 values.

    The rows are the amplitudes (m) up, west and south, and then their phases (deg).
    """
    text = Text(source)
    lines = [(row, text.line(row).split()) for row in range(len(text))]
    lines = [(row, words) for row, words in lines if words and not words[0].startswith("$$")]
    sites = []
    for at in range(0, len(lines), 7):
        (_, name), *body = lines[at : at + 7]
        if len(body) < 6:
            raise text.error(len(text) - 1, CUT_SHORT)
        for row, words in body:
            if len(words) != 11:
                raise text.line_error(row, "11 numbers were expected")
        values = [[text.number(row, word) for word in words] for row, words in body]
        sites.append((name[0].upper(), np.array(values)))
    return Catalogue.from_pairs(text, sites, "ocean loading coefficients")
