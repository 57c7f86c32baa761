"""What a run has learnt of failing hosts. It is kept in files, as a run is many processes."""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from kinorb.archives.network import (
    PROXY_FAULT,
    CertificateError,
    DownError,
    LoginError,
    SilenceError,
    TransferError,
)
from kinorb.archives.sources import Candidate, short_hash
from kinorb.archives.store import hold_lock
from kinorb.errors import warn
from kinorb.pipeline.files import publish

# After how many files in a row, each tried in vain, a host is dead. One that takes connections
# may have trouble with just one file.
_FILES_UNTIL_DEAD = {LoginError: 1, CertificateError: 1, DownError: 1, SilenceError: 2}
_FILES_UNTIL_DEAD_OTHERWISE = 3
_FORGOTTEN_AFTER_S = 7 * 86400


@dataclass(frozen=True)
class Trouble:
    """The record of a host's failures since its last answer."""

    host: str
    cause: str
    silent: bool  # whether the last failure was a time-out
    files: int  # that were given up
    dead: bool  # it is not asked again in this run


class Hosts:
    """The troubles of the hosts in one run, shared among its jobs through the store."""

    def __init__(self, store: Path, run_id: str) -> None:
        """Choose the folder in the store of downloads where this run's jobs note the troubles."""
        self.run_id, self._store = run_id, store
        self._folder = store / "runs" / short_hash(run_id)

    def trouble(self, candidate: Candidate) -> Trouble | None:
        """Return the trouble that a candidate's host has had since it last answered, or None."""
        return _read_trouble(self._trouble_path(candidate)) if candidate.is_remote else None

    def record_answer(self, candidate: Candidate) -> None:
        """Forget the trouble of a host that has answered."""
        if candidate.is_remote:
            self._trouble_path(candidate).unlink(missing_ok=True)

    def record_failure(self, candidate: Candidate, error: TransferError, *, given_up: bool) -> None:
        """Record a failed attempt at a host. With `given_up`, it was the last for this file.

        After one to three such files in a row, depending on the error, the host is marked as dead:
        it is not asked again in this run.
        """
        with hold_lock(self._store, "hosts", ""):
            old = self.trouble(candidate)
            files = old.files if old else 0
            if given_up:
                files += 1
            limit = _FILES_UNTIL_DEAD.get(type(error), _FILES_UNTIL_DEAD_OTHERWISE)
            dead = (given_up and files >= limit) or bool(old and old.dead)
            new = Trouble(candidate.place, str(error), isinstance(error, SilenceError), files, dead)
            publish({self._trouble_path(candidate): json.dumps(asdict(new)).encode()})

    def warn_once(self, faults: dict[str, str]) -> None:
        """Warn of each failing host that no job of this run has warned of yet.

        These are the hosts in `faults`, which gives each one's cause, and all others whose last
        attempt failed although another mirror served.
        """
        troubles = filter(None, map(_read_trouble, sorted(self._folder.glob("*.json"))))
        for host, cause in ({one.host: one.cause for one in troubles} | faults).items():
            self._folder.mkdir(parents=True, exist_ok=True)
            is_proxy = cause.startswith(PROXY_FAULT)  # told once, for all the hosts behind it
            text = f"{host}: {cause}. Other mirrors serve in its place where they can"
            with suppress(FileExistsError):
                mark = self._folder / f"{short_hash(cause if is_proxy else host)}.warned"
                mark.touch(exist_ok=False)
                warn(cause if is_proxy else text)

    def forget_old_runs(self) -> None:
        """Delete the records of runs that have been idle for over a week."""
        for folder in self._folder.parent.glob("*"):
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _FORGOTTEN_AFTER_S:
                    shutil.rmtree(folder)

    def _trouble_path(self, candidate: Candidate) -> Path:
        return self._folder / f"{short_hash(candidate.server)}.json"


def _read_trouble(path: Path) -> Trouble | None:
    try:
        return Trouble(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
