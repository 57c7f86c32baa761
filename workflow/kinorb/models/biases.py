"""The transmitters' code and phase biases, looked up for the signals that were observed.

A bias that the product does not have is NaN.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kinorb.formats.bias_sinex import ANTENNA_IN_WIDE_LANE_SINCE_NS, Biases
from kinorb.formats.records import Clocks, signal_names, system_of_signals
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, changes
from kinorb.geodesy.constellations import Carriers, carriers_of, system_index, systems_of
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.models.combinations import ionosphere_free, melbourne_wubbena

# Civil tracking modes that see the same code, so that one's bias may stand in for another's.
_SAME_CODE = {"1": ("C", "LXS"), "2": ("LXSC",)}
_WIDE_LANE = "WL"
_PRN_SPACING_S = 2**33  # puts all satellites on one axis of time, so that one search serves them
_RESET_CYCLES = 0.25


@dataclass(frozen=True)
class PhaseBiases:
    """The transmitter's wide-lane and ionosphere-free phase bias for each observation."""

    carriers: Carriers
    wide_lane_cycles: Scalars  # of Melbourne-Wübbena, with P codes
    phase_m: Scalars  # of LC
    antenna_applied: Flags  # the producer took the antenna's offsets out of Melbourne-Wübbena
    antenna_stated: Flags  # the product's header says whether it did; else that is a guess

    def resets(self) -> Flags:
        """Flag the rows at which a bias begins, ends, or steps by over a quarter of a cycle.

        The cycle is that of the wide or of the narrow lane. The signal may or may not step with its
        bias, so the ambiguity before a reset says nothing about the one after.
        """
        lanes = np.stack([self.wide_lane_cycles, self.phase_m / self.carriers.narrow_lane_m])
        stepped = (np.abs(np.diff(lanes, prepend=np.nan)) > _RESET_CYCLES).any(axis=0)
        return stepped | changes(np.isnan(self.wide_lane_cycles))


@dataclass(frozen=True)
class SignalBiases:
    """A look-up of a product's biases, with a row for each observation's satellite and time."""

    biases: Biases
    prn: Integers
    time_ns: Times

    def precise_code_m(self) -> tuple[Scalars, Scalars]:
        """Return for each row the biases of the two codes that precise clocks refer to.

        For GPS these are P1 and P2. A product that does not list them is taken to refer to them, so
        they are then zero.
        """
        bias_m = np.zeros((2, len(self.prn)))
        for system in systems_of(self.prn):
            for band, (number, modes) in enumerate(zip(system.bands, system.modes, strict=True)):
                names = (f"C{number}{mode}" for mode in modes if mode not in system.civil_modes)
                found_m = np.nan_to_num(self._first_listed_bias_m(names))
                np.copyto(bias_m[band], found_m, where=system_index(self.prn) == system.index)
        return bias_m[0], bias_m[1]

    def civil_code_m(self, code_signals: Integers) -> Scalars:
        """Return by how much each observed code is longer than the P code of its band.

        The result has the shape (band, row). It is zero for a P code, and NaN where the product has
        no bias for the code. `code_signals` are as in `records.signal_pair`.
        """
        excess_m = np.zeros((2, len(self.prn)))
        precise_m = self.precise_code_m()
        for pair in np.unique(code_signals).tolist():
            for band, name in enumerate(signal_names("C", pair)):
                if name[2] in system_of_signals(pair).civil_modes:
                    found_m = self._excess_over_p_code_m(name, precise_m[band])
                    np.copyto(excess_m[band], found_m, where=code_signals == pair)
        return excess_m

    def phases(self, signals: Integers) -> PhaseBiases:
        """Return the wide-lane and ionosphere-free phase biases of each row's pair of signals.

        RINEX aligns all phases of a band, so any of them stands in for one that is not listed.
        """
        record = np.full((2, len(self.prn)), -1)
        for pair in np.unique(signals).tolist():
            for band, name in enumerate(signal_names("L", pair)):
                names = [name, *(name[:2] + mode for mode in system_of_signals(pair).modes[band])]
                np.copyto(record[band], self._find_records(names), where=signals == pair)
        first_m, second_m = self._bias_of_records_m(record)
        carriers = carriers_of(self.prn)
        wide_m = melbourne_wubbena(carriers, first_m, second_m, *self.precise_code_m())
        # With a wide-lane bias alone, the clocks carry the narrow lane's.
        wide_lane_record = self._find_records([_WIDE_LANE])
        used_record = np.maximum(wide_lane_record, record[0])
        return PhaseBiases(
            carriers,
            np.where(wide_lane_record < 0, wide_m, self._bias_of_records_m(wide_lane_record))
            / carriers.wide_lane_m,
            np.where(wide_lane_record < 0, ionosphere_free(carriers, first_m, second_m), 0.0),
            np.append(self.biases.antenna_applied, False)[used_record],
            np.append(self.biases.antenna_stated, False)[used_record],
        )

    def _excess_over_p_code_m(self, name: str, precise_m: Scalars) -> Scalars:
        """Return the bias of the code `name` minus that of its band's P code, or NaN if unknown.

        `precise_m` is the P code's bias. Where the product has no bias of the code itself, its
        differential bias against the P code is used, in whichever order it is listed.
        """
        modes = next(modes for modes in _SAME_CODE[name[1]] if name[2] in modes)
        names = [name, *(name[:2] + mode for mode in modes)]
        p_code = name[:2] + "W"
        excess_m = self._first_listed_bias_m(names) - precise_m
        code_minus_p_m = self._first_listed_bias_m(f"{code}-{p_code}" for code in names)
        excess_m = np.where(np.isnan(excess_m), code_minus_p_m, excess_m)
        p_minus_code_m = self._first_listed_bias_m(f"{p_code}-{code}" for code in names)
        return np.where(np.isnan(excess_m), -p_minus_code_m, excess_m)

    def _first_listed_bias_m(self, signals: Iterable[str]) -> Scalars:
        """Return for each row the bias of the first of these signals that has one, or NaN."""
        return self._bias_of_records_m(self._find_records(signals))

    def _bias_of_records_m(self, record: Integers) -> Scalars:
        """Return the bias at each of these indices into the product, or NaN for an index of -1."""
        return np.append(self.biases.bias_m, np.nan)[record]

    def _find_records(self, signals: Iterable[str]) -> Integers:
        """Return for each row the index of a valid bias in the product, or -1 if there is none.

        The signals are tried in the given order, and the first that has a bias for the row's
        satellite and time is taken.
        """
        biases = self.biases
        record = np.full(len(self.prn), -1)
        wanted = self.prn * _PRN_SPACING_S + self.time_ns // SECOND_NS
        for signal in dict.fromkeys(signals):
            rows = np.flatnonzero(biases.signal == signal)
            if not len(rows):
                continue
            key = biases.prn[rows] * _PRN_SPACING_S + biases.time_ns[rows] // SECOND_NS
            order = np.argsort(key)
            latest = rows[order[np.searchsorted(key[order], wanted, "right") - 1]]
            valid = (biases.prn[latest] == self.prn) & (biases.time_ns[latest] <= self.time_ns)
            valid &= self.time_ns < biases.end_ns[latest]
            record = np.where((record < 0) & valid, latest, record)
        return record


def choose_phase_biases(biases: Biases | None, clocks: Clocks) -> Biases | None:
    """Choose the biases with which to fix ambiguities, or return None if there are none.

    These are `biases` if they include phase biases, and otherwise the daily wide-lane biases that
    came with the clocks.
    """
    if biases is not None and (biases.signal.astype("U1") == "L").any():
        return biases
    rows = np.flatnonzero(np.isfinite(clocks.wide_lane_cycles))
    if not len(rows):
        return None
    daily = clocks.take(rows[changes(clocks.prn[rows], clocks.time_ns[rows] // DAY_NS)])
    start_ns = daily.time_ns // DAY_NS * DAY_NS
    return Biases(
        time_ns=start_ns,
        end_ns=start_ns + DAY_NS,
        prn=daily.prn,
        signal=np.full(len(daily), _WIDE_LANE),
        bias_m=-daily.wide_lane_cycles * carriers_of(daily.prn).wide_lane_m,  # GRG's are added
        antenna_applied=start_ns >= ANTENNA_IN_WIDE_LANE_SINCE_NS,
        origins=clocks.origins,
    )
