"""The ways in which files state an attitude, and the one way in which kinorb holds it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.records import Origin, Quaternions
from kinorb.geodesy.arrays import Axes, Flags, Scalars, Times, length, unit
from kinorb.geodesy.frames import axes_quaternion, conjugate, earth_axes, quaternion_axes


@dataclass(frozen=True)
class Convention:
    """The meaning of the four numbers q by which a file states an attitude.

    R(q) is the active Hamilton matrix. The default convention is that of SCA1B.
    """

    earth_fixed: bool = False  # or else the frame is the celestial one
    to_body: bool = False  # v_body = R(q) v_frame, or else v_frame = R(q) v_body
    scalar_last: bool = False

    def body_axes(self, numbers: Scalars, time_ns: Times) -> Axes:
        """Return the body axes along Earth-fixed axes, from quaternions in this convention."""
        axes = quaternion_axes(self._standardise(numbers))
        return axes if self.earth_fixed else axes @ earth_axes(time_ns).swapaxes(1, 2)

    def numbers(self, axes: Axes, time_ns: Times) -> Scalars:
        """Return the quaternions in this convention, from the body axes along Earth-fixed axes.

        This is the inverse of `body_axes`.
        """
        quaternion = axes_quaternion(axes if self.earth_fixed else axes @ earth_axes(time_ns))
        quaternion = conjugate(quaternion) if self.to_body else quaternion
        return np.roll(quaternion, -1 if self.scalar_last else 0, axis=1)

    def to_celestial(self, numbers: Scalars, time_ns: Times) -> Scalars:
        """Convert quaternions in this convention to kinorb's: scalar first, body to celestial."""
        if self.earth_fixed:
            return Convention().numbers(self.body_axes(unit(numbers), time_ns), time_ns)
        return self._standardise(numbers)

    def _standardise(self, numbers: Scalars) -> Scalars:
        """Return the quaternions scalar first and from body to frame, still in their own frame."""
        quaternion = np.roll(numbers, 1 if self.scalar_last else 0, axis=1)
        return conjugate(quaternion) if self.to_body else quaternion

    @property
    def code(self) -> int:
        """The convention as one number, as `Origin` holds it, with a bit for each of its flags."""
        return self.earth_fixed + 2 * self.to_body + 4 * self.scalar_last

    @classmethod
    def from_code(cls, code: int) -> Self:
        """Return the convention whose `code` is this number."""
        return cls(bool(code & 1), bool(code & 2), bool(code & 4))


def is_rotation(numbers: Scalars) -> Flags:
    """Flag the quaternions whose length is 1 to within 0.001.

    The others, such as zeros or NaN, mark a gap in the attitude.
    """
    return np.abs(length(numbers.clip(-2, 2)) - 1) < 1e-3


def build_attitude(
    time_ns: Times, numbers: Scalars, convention: Convention, origin: Origin
) -> Quaternions:
    """Convert a file's quaternions to kinorb's convention, and drop those not of length 1.

    The result's origin records the file's convention and span. If no quaternion is left, an
    InputError is raised.
    """
    valid = is_rotation(numbers)
    if not valid.any():
        raise InputError(origin.file, "no quaternion has the length 1")
    first_ns, last_ns = int(time_ns.min()), int(time_ns.max())
    return Quaternions(
        time_ns=time_ns[valid],
        quaternion=convention.to_celestial(numbers[valid], time_ns[valid]),
        origins=(replace(origin, convention=convention.code, first_ns=first_ns, last_ns=last_ns),),
    )
