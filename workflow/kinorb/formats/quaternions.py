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
    """What four numbers q mean, with R(q) the active Hamilton matrix. The default is SCA1B's."""

    earth_fixed: bool = False  # or else the frame is the celestial one
    to_body: bool = False  # v_body = R(q) v_frame, or else v_frame = R(q) v_body
    scalar_last: bool = False

    def body_axes(self, numbers: Scalars, time_ns: Times) -> Axes:
        """Along Earth-fixed axes."""
        axes = quaternion_axes(self._from_body(numbers))
        return axes if self.earth_fixed else axes @ earth_axes(time_ns).swapaxes(1, 2)

    def numbers(self, axes: Axes, time_ns: Times) -> Scalars:
        """The inverse of `body_axes`."""
        quaternion = axes_quaternion(axes if self.earth_fixed else axes @ earth_axes(time_ns))
        quaternion = conjugate(quaternion) if self.to_body else quaternion
        return np.roll(quaternion, -1 if self.scalar_last else 0, axis=1)

    def celestial(self, numbers: Scalars, time_ns: Times) -> Scalars:
        """The same attitude in the default convention."""
        if self.earth_fixed:
            return Convention().numbers(self.body_axes(unit(numbers), time_ns), time_ns)
        return self._from_body(numbers)

    def _from_body(self, numbers: Scalars) -> Scalars:
        quaternion = np.roll(numbers, 1 if self.scalar_last else 0, axis=1)
        return conjugate(quaternion) if self.to_body else quaternion

    @property
    def code(self) -> int:
        """As an `Origin` holds it."""
        return self.earth_fixed + 2 * self.to_body + 4 * self.scalar_last

    @classmethod
    def from_code(cls, code: int) -> Self:
        return cls(bool(code & 1), bool(code & 2), bool(code & 4))


def is_rotation(numbers: Scalars) -> Flags:
    """Numbers of another length, such as zeros or NaN, are a gap."""
    return np.abs(length(numbers.clip(-2, 2)) - 1) < 1e-3


def attitude_from(
    time_ns: Times, numbers: Scalars, convention: Convention, origin: Origin
) -> Quaternions:
    valid = is_rotation(numbers)
    if not valid.any():
        raise InputError(origin.file, "no quaternion has the length 1")
    first_ns, last_ns = int(time_ns.min()), int(time_ns.max())
    return Quaternions(
        time_ns=time_ns[valid],
        quaternion=convention.celestial(numbers[valid], time_ns[valid]),
        origins=(replace(origin, convention=convention.code, first_ns=first_ns, last_ns=last_ns),),
    )
