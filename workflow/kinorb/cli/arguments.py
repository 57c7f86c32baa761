"""The commands' arguments and their help. What each command does is in `commands`."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace
from datetime import date, timedelta
from typing import Any

from kinorb import __version__

_ANY_ORBIT = "an orbit.parquet or its folder, or an SP3 or GNV1B file"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="kinorb",
        description="Compute kinematic orbits of low Earth orbiters from dual-frequency GNSS data. "
        "A file's format and compression are detected from its content. Times are written in ISO "
        "form, in GPS time.",
    )
    parser.add_argument("--version", action="version", version=f"kinorb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)

    _define_solve(add("solve", "solve an orbit from GNSS observations"))
    _define_compare(add("compare", "compare an orbit with a reference orbit"))
    _define_slr(add("slr", "check an orbit against satellite laser ranging (SLR)"))
    _define_kband(add("kband", "check two orbits against the range between their satellites"))
    _define_export(add("export", "write an orbit with its covariances for gravity field software"))
    plot = add("plot", "draw the figures of the results in a folder")
    plot.add_argument("folder", metavar="DIR", help="the --out of solve, compare, slr or kband")
    init = add("init", "set up a folder for campaigns, or bring one up to date")
    init.add_argument("folder", metavar="DIR", help="the folder for the Snakefile and config/")
    _add_campaign(add("check-sources", "show which archives answer, and what to do if not"))
    _define_refresh(add("refresh", "ask the archives again, and replace the files that changed"))
    simulate = add("simulate", "write a simulated archive for a campaign")
    _add_campaign(simulate)
    _add_out_folder(simulate, "the archive")
    add("settings", "list every setting with its meaning and its defaults")
    return parser


def _define_solve(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--satellite",
        metavar="NAME",
        help="the satellite: grace-a to grace-d, champ, or one that --satellite-data describes "
        "(default: none, which gives the orbit of the antenna)",
    )
    _add_description(parser, "the antenna's offset from VGN1B")
    _add_files(parser, "--obs", "the GNSS observations, as RINEX or GPS1B", required=True)
    _add_files(
        parser,
        "--orbits",
        "the GNSS orbits in SP3, preferably with the days before and after",
        required=True,
    )
    _add_files(
        parser, "--clocks", "the GNSS clocks in RINEX (default: the clocks in the SP3 files)"
    )
    _add_files(
        parser,
        "--biases",
        "the GNSS signal biases as Bias-SINEX or DCB, from the same product series as the clocks; "
        "phase biases allow the ambiguities to be fixed",
    )
    _add_files(
        parser,
        "--gps-attitude",
        "the GNSS satellites' attitude in ORBEX, from the same product series (default: nominal "
        "yaw, and a satellite is left out while it cannot follow that)",
    )
    _add_file(parser, "--antex", "the ANTEX file that the products were made with", required=True)
    _add_file(
        parser,
        "--antenna-map",
        "the phase centre variation (PCV) map of the receiver's antenna, in ANTEX (default: "
        "estimated from this arc, if the method uses a map)",
    )
    parser.add_argument(
        "--method",
        default="refined",
        help="the method: refined (the default), paper or reduced-dynamic",
    )
    _add_file(parser, "--gravity", "a gravity field in ICGEM format, which reduced-dynamic needs")
    parser.add_argument(
        "--start", metavar="T", help="the start of the arc (default: the first observation)"
    )
    parser.add_argument(
        "--end",
        metavar="T",
        help="the end of the arc, which is not included (default: after the last observation)",
    )
    _add_out_folder(parser, "the results")


def _define_compare(parser: ArgumentParser) -> None:
    parser.add_argument("orbit", metavar="ORBIT", help=_ANY_ORBIT)
    _add_files(
        parser,
        "--reference",
        "the reference orbit, as Earth-fixed SP3, GNV1B or EOF, or as another orbit.parquet",
        required=True,
    )
    _add_out_folder(parser, "the results")


def _define_slr(parser: ArgumentParser) -> None:
    parser.add_argument("orbit", metavar="ORBIT", help=_ANY_ORBIT)
    parser.add_argument(
        "--satellite",
        required=True,
        metavar="NAME",
        help="the satellite: grace-a to grace-d, champ, lageos1, lageos2, or one that "
        "--satellite-data describes",
    )
    _add_description(parser, "the reflector's offset from VSL1B")
    _add_files(parser, "--normal-points", "the laser normal points, as CRD or CSTG", required=True)
    _add_file(
        parser, "--stations", "the stations' coordinates and velocities in SINEX", required=True
    )
    _add_file(
        parser,
        "--eccentricities",
        "the stations' eccentricities in SINEX, as up-north-east or XYZ",
        required=True,
    )
    _add_file(parser, "--post-seismic", "the ITRF's post-seismic deformation, as SINEX or a table")
    _add_file(
        parser,
        "--ocean-loading",
        "ocean loading coefficients in BLQ format, with stations named by DOMES or station number",
    )
    _add_file(parser, "--data-handling", "the ILRS data handling file, with known range biases")
    parser.add_argument(
        "--frame",
        metavar="NAME",
        help="the orbit's reference frame, such as IGS05, if its file names none",
    )
    _add_out_folder(parser, "the results")


def _define_kband(parser: ArgumentParser) -> None:
    parser.add_argument("orbit_1", metavar="ORBIT_1", help=f"one satellite's orbit: {_ANY_ORBIT}")
    parser.add_argument("orbit_2", metavar="ORBIT_2", help="the other satellite's orbit")
    _add_files(
        parser, "--ranges", "the K-band ranges (KBR1B) or laser ranges (LRI1B)", required=True
    )
    _add_settings(parser)
    _add_out_folder(parser, "the results")


def _define_export(parser: ArgumentParser) -> None:
    parser.add_argument("orbit", metavar="ORBIT", help="an orbit.parquet or its folder")
    parser.add_argument(
        "--format", required=True, help="sp3 for SP3 with EP records, or kin for AIUB's KIN format"
    )
    parser.add_argument(
        "--covariance",
        default="total",
        help="which covariance to write: total (the default), or noise for the part that is "
        "uncorrelated from epoch to epoch",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="the file to write")


def _define_refresh(parser: ArgumentParser) -> None:
    _add_campaign(parser)
    parser.add_argument(
        "--lacking", action="store_true", help="ask only for files that are missing or damaged"
    )
    parser.add_argument(
        "--product",
        dest="products",
        metavar="NAME",
        nargs="+",
        action="extend",
        help="ask only for these products, named as under `sources`, such as clocks or level1b",
    )
    parser.add_argument(
        "--days",
        metavar="DAY",
        nargs="+",
        action=_CollectDays,
        help="ask only for the files of these days, each written as 2008-02-01, or as "
        "FIRST..LAST with both days included",
    )


class _CollectDays(Action):
    """Collects a flag's days as a list of single ISO days, with each FIRST..LAST written out."""

    def __call__(
        self, parser: ArgumentParser, options: Namespace, words: Any, flag: str | None = None
    ) -> None:
        days = set(getattr(options, self.dest) or ())
        for word in words:
            try:
                ends = [date.fromisoformat(end) for end in word.split("..", 1)]
            except ValueError:
                message = f"{word!r} is neither a day such as 2008-02-01, nor FIRST..LAST"
                raise ArgumentError(self, message) from None
            first, last = ends[0], ends[-1]
            if last < first:
                raise ArgumentError(self, f"{word!r} ends before it starts")
            days.update(str(first + timedelta(n)) for n in range((last - first).days + 1))
        setattr(options, self.dest, sorted(days))


def _add_files(parser: ArgumentParser, flag: str, text: str, *, required: bool = False) -> None:
    """Add a flag that takes one or more files and may be repeated, with `text` as its help."""
    parser.add_argument(flag, metavar="F", nargs="+", action="extend", help=text, required=required)


def _add_file(parser: ArgumentParser, flag: str, text: str, *, required: bool = False) -> None:
    parser.add_argument(flag, metavar="F", help=text, required=required)


def _add_out_folder(parser: ArgumentParser, content: str) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help=f"the folder for {content}")


def _add_description(parser: ArgumentParser, offset: str) -> None:
    """Add the flags that describe the satellite, and `--set`.

    `offset` are words for the help: what `--offsets` takes from which product.
    """
    _add_file(parser, "--satellite-data", "a YAML file that describes further satellites")
    _add_files(
        parser,
        "--attitude",
        "the satellite's attitude, as SCA1B, ORBEX or a table of quaternions (default: the "
        "nominal attitude)",
    )
    _add_files(parser, "--offsets", f"take {offset} files (default: the built-in offset)")
    _add_settings(parser)


def _add_settings(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="settings",
        metavar="KEY=VALUE",
        nargs="+",
        action="extend",
        default=[],
        help="change settings; `kinorb settings` lists them",
    )


def _add_campaign(parser: ArgumentParser) -> None:
    """Add the two flags that choose a campaign, as they do for Snakemake."""
    _add_files(
        parser,
        "--configfile",
        "the campaign's configuration files, as for snakemake; they override config/config.yaml",
    )
    parser.add_argument(
        "--config",
        metavar="KEY=VALUE",
        nargs="+",
        action="extend",
        help="change keys of the configuration, as for snakemake",
    )
