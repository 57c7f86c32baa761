"""`kinorb check-sources`: ask every mirror for the start of one file, all at the same time."""

import queue
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from kinorb.archives.content import reject_web_page
from kinorb.archives.network import (
    PROXY_FAULT,
    AbsentError,
    Network,
    TransferError,
    open_candidates,
)
from kinorb.archives.sources import OPTIONAL_ROLES, Candidate, Download, strip_query
from kinorb.archives.transfer import Client

ANSWERS = "answers"
_TIMEOUT_S, _DEADLINE_S = 20.0, 50.0
_LASER_ROLES = ("normal_points", "stations", "eccentricities")


def check_sources(samples: Sequence[Download], network: Network) -> bool:
    """Print what each mirror answers for a sample file of each product, with advice.

    Return whether every product that is not optional has a mirror that answers.
    """
    missing: list[str] = []
    optional: list[str] = []
    for wanted, results in probe_mirrors(samples, network).items():
        is_served, is_optional = ANSWERS in results.values(), wanted.role in OPTIONAL_ROLES
        verdict = "ok"
        if not is_served:
            verdict = "missing" if is_optional else "MISSING"
        print(f"{verdict:7} {wanted.role} ({wanted.path.name})")
        for folder, answer in results.items():
            print(f"          {strip_query(folder)}: {answer}")
        if not is_served:
            (optional if is_optional else missing).append(wanted.role)
            print(f"        What to do: {_advice(wanted, results.values())}")
    if missing:
        print(f"No source for: {', '.join(missing)}")
    elif optional:
        print(f"Every needed product has a source. A run does without: {', '.join(optional)}")
    else:
        print("Every product has a source.")
    return not missing


def _advice(wanted: Download, answers: Iterable[str]) -> str:
    """Return what the user can do about a product for which no mirror answers."""
    if any(answer.startswith(PROXY_FAULT) for answer in answers):
        return "correct the proxy's setting, as said above"
    own_copy = f"name another mirror or a local folder under `sources.{wanted.role}`"
    if wanted.role in OPTIONAL_ROLES:
        return f"nothing, as it is optional; or {own_copy}"
    if wanted.role in _LASER_ROLES:
        return f"{own_copy}; or, as the orbits need none of it, set `slr: false`"
    if wanted.role == "gravity":
        return f"{own_copy}; or leave out the method reduced-dynamic, which alone needs it"
    if wanted.role in ("orbits", "clocks") and (others := wanted.other_series()):
        return f"{own_copy}; or try {' or '.join(f'`series: {name}`' for name in others)}"
    return own_copy


def probe_mirrors(samples: Sequence[Download], network: Network) -> dict[Download, dict[str, str]]:
    """Ask all mirrors at once, and return for each file the answer of each mirror's folder.

    An answer is ANSWERS if the start of the file came, and otherwise the reason why it did not.
    """
    network = replace(network, timeout_s=min(network.timeout_s, _TIMEOUT_S))
    answers: queue.Queue[tuple[Download, str, str]] = queue.Queue()
    found: dict[Download, dict[str, str]] = {wanted: {} for wanted in samples}

    def ask(wanted: Download, folder: str, names: Sequence[Candidate]) -> None:
        answers.put((wanted, folder, _ask_mirror(names, network)))

    asked = 0
    for wanted, results in found.items():
        candidates, closed = open_candidates(wanted, network)
        why_closed = {one.folder: str(why) for one, why in closed.items()}
        for folder in dict.fromkeys(one.folder for one in wanted.candidates):
            results[folder] = why_closed.get(folder, "no answer in time")
            if names := [one for one in candidates if one.folder == folder]:
                asked += 1
                threading.Thread(target=ask, args=(wanted, folder, names), daemon=True).start()
    deadline_s = time.monotonic() + _DEADLINE_S
    for _ in range(asked):
        try:
            wanted, folder, answer = answers.get(timeout=max(deadline_s - time.monotonic(), 0))
        except queue.Empty:
            break
        found[wanted][folder] = answer
    return found


def _ask_mirror(names: Sequence[Candidate], network: Network) -> str:
    """Return ANSWERS if a mirror has the file under one of its names, or else why it has not."""
    client, answer = Client(network), ""
    for candidate in names:
        try:
            reject_web_page(candidate, client.read_start(candidate.address), client.redirected_to)
            return ANSWERS
        except AbsentError as error:
            answer = answer or f"does not have {candidate.name} ({error})"
        except TransferError as error:
            return str(error)
    return answer
