"""`kinorb check-sources`: ask every mirror for the start of one file, all at the same time."""

import queue
import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from kinorb.archives.download import judge_page, open_candidates
from kinorb.archives.sources import Candidate, Download
from kinorb.archives.transfer import AbsentError, Client, Network, TransferError, shown

_TIMEOUT_S, _DEADLINE_S = 20.0, 50.0
_ANSWERS = "answers"
_OTHER_SERIES = "try another series, such as `series: code-final`"
_ADVICE = {
    "orbits": _OTHER_SERIES,
    "clocks": _OTHER_SERIES,
    "post_seismic": "to run without it, set `sources: {post_seismic: {mirrors: []}}`",
    "data_handling": "to run without it, set `sources: {data_handling: {mirrors: []}}`",
    **dict.fromkeys(
        ["normal_points", "stations", "eccentricities"],
        "the orbits need none of it: set `slr: false`",
    ),
}


def check_sources(samples: Sequence[Download], network: Network) -> bool:
    """True if every product has a mirror that answers."""
    network = replace(network, timeout_s=min(network.timeout_s, _TIMEOUT_S))
    answers: queue.Queue[tuple[tuple[int, str], str]] = queue.Queue()
    found: dict[tuple[int, str], str] = {}
    asked = 0
    for index, wanted in enumerate(samples):
        candidates, closed = open_candidates(wanted, network)
        for folder in dict.fromkeys(one.folder for one in wanted.candidates):
            names = [one for one in candidates if one.folder == folder]
            passed_over = next(
                (str(why) for one, why in closed.items() if one.folder == folder), ""
            )
            found[index, folder] = passed_over or "no answer in time"
            if names:
                asked += 1
                threading.Thread(
                    target=lambda key, names: answers.put((key, _probe(names, network))),
                    args=((index, folder), names),
                    daemon=True,
                ).start()
    deadline_s = time.monotonic() + _DEADLINE_S
    for _ in range(asked):
        try:
            key, answer = answers.get(timeout=max(deadline_s - time.monotonic(), 0))
        except queue.Empty:
            break
        found[key] = answer

    lacking = []
    for index, wanted in enumerate(samples):
        results = {folder: answer for (i, folder), answer in found.items() if i == index}
        served = _ANSWERS in results.values()
        print(f"{'ok     ' if served else 'LACKING'} {wanted.role} ({wanted.path.name})")
        for folder, answer in results.items():
            print(f"          {shown(folder)}: {answer}")
        if not served:
            lacking.append(wanted.role)
            own_copy = f"name another mirror or a local folder under `sources.{wanted.role}`"
            print(
                "        What to do: "
                + "; or ".join(filter(None, [own_copy, _ADVICE.get(wanted.role)]))
            )
    print(f"No source for: {', '.join(lacking)}" if lacking else "Every product has a source.")
    return not lacking


def _probe(names: Sequence[Candidate], network: Network) -> str:
    client, answer = Client(network), ""
    for candidate in names:
        try:
            judge_page(client.start_of(candidate.address))
            return _ANSWERS
        except AbsentError as error:
            answer = answer or f"lacks {candidate.name} ({error})"
        except TransferError as error:
            return str(error)
    return answer
