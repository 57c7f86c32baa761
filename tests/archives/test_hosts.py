"""Dead, stalled and passed-over hosts, and what a run says of its missing files."""

from dataclasses import replace

import pytest

from kinorb import KinorbError
from kinorb.archives.catalogue import Catalogue, Source
from kinorb.archives.check import check_sources
from kinorb.archives.receipts import Receipt
from kinorb.archives.settling import settled
from kinorb.archives.shortfall import shortfall
from kinorb.archives.sources import Candidate
from kinorb.geodesy.time import DAY_NS, parse_time
from kinorb.models.satellites import satellite_named
from tests.support.downloads import NAME, NETWORK, fetched, packed_orbit, run, sample, tarball
from tests.support.server import for_paths, silence, status

PATIENT = replace(NETWORK, timeout_s=0.5, retries=4)
START = parse_time("2008-02-01")


def candidate_at(server, host, name):
    """Return a candidate on the test's server that counts as being on another host."""
    return Candidate(f"{server.url}/{host}/{name}", host=host)


def stall_halfway(handler):
    handler.reply(200, b"x" * 50, Content_Length=100)
    silence(handler)


@pytest.mark.parametrize("stall", [silence, stall_halfway])
def test_a_stalled_mirror_costs_one_time_out_in_the_whole_run(server, content, wanted, stall):
    server.always = for_paths("stalled", stall)
    days = []
    for day in "abcd":  # the last is a day of margin, which the other mirror lacks
        mirrors = [
            candidate_at(server, "stalled", day),
            candidate_at(server, "stalled", f"other/{day}"),
        ]
        days.append(
            wanted(*mirrors, candidate_at(server, "sound", day), name=day, needed=day != "d")
        )
        if day != "d":
            server.put(f"sound/{day}", content)
    warnings = [text for one in days for text in run(one, network=PATIENT, run_id="one run")]
    assert [text.partition(".")[0] for text in warnings] == ["stalled: no answer in time"]
    assert len(server.asked("stalled")) == 1
    assert [Receipt.of(one.path).unreachable for one in days] == [False, False, False, True]
    assert not any(gap.fails for gap in shortfall(days, PATIENT))


@pytest.mark.parametrize(
    ("fault", "requests"), [(silence, 3), (stall_halfway, 4), (status(503), 15)]
)
def test_a_needed_host_is_given_up_and_asked_again_in_the_next_run(
    server, content, wanted, fault, requests
):
    days = [wanted(candidate_at(server, "only.example", day), name=day) for day in "abcdef"]
    for day in "abcdef":
        server.put(f"only.example/{day}", content)
    serve, server.always = server.always, fault
    assert len(run(*days, network=PATIENT, run_id="first")) == 1
    assert len(server.requests) == requests
    (gap,) = shortfall(days, PATIENT)
    assert (gap.fails, gap.refresh, len(gap.downloads)) == (True, False, 6)
    assert "`hosts: {only.example: null}`" in gap.text

    server.always = serve
    assert run(*days, network=PATIENT, run_id="first") == []
    assert len(server.requests) == requests
    assert run(*days, network=PATIENT) == []
    assert shortfall(days, PATIENT) == []


def test_a_refused_connection_is_tried_for_one_file_only(wanted, dead, capsys):
    days = [wanted(f"{dead}/{day}", name=day) for day in "abc"]
    (warning,) = run(*days)
    assert "connection refused" in warning
    assert capsys.readouterr().out.count("trying again") == NETWORK.retries


@pytest.mark.parametrize("fault", [silence, status(500)])
def test_one_bad_file_does_not_cost_its_host(server, content, wanted, fault):
    server.always = for_paths("bad", fault)
    bad, good = wanted(f"{server.url}/bad", name="bad"), wanted(f"{server.url}/{NAME}")
    assert fetched(bad, network=PATIENT, run_id="run").unreachable
    assert not fetched(good, network=PATIENT, run_id="run").lacking


def test_a_skipped_host_is_asked_as_soon_as_it_is_allowed(server, content, wanted):
    one = wanted(
        candidate_at(server, "open", NAME), Candidate(f"{server.url}/{NAME}", host="closed.example")
    )
    without = replace(NETWORK, passed_over=["closed.example"])
    (warning,) = run(one, network=without)
    assert "not found in open. Skipped under `hosts`: closed.example." in warning
    assert settled(one, without).lacking
    assert not shortfall([one], without)[0].fails
    assert (run(one, network=without), len(server.requests)) == ([], 1)

    assert settled(one, NETWORK) is None
    run(one)
    assert one.path.read_bytes() == content
    assert not settled(one, without).lacking


def test_skipping_a_dead_host_lets_the_run_succeed(wanted, dead):
    one = wanted(f"{dead}/{NAME}")
    assert fetched(one).unreachable
    without = replace(NETWORK, passed_over=["127.0.0.1"])
    run(one, network=without)
    assert settled(one, without).identity == "lacking"
    assert settled(one, NETWORK) is None


def test_a_missing_file_stays_settled_until_there_is_a_new_mirror(server, content, wanted):
    run(one := wanted(f"{server.url}/lacking"))
    (gap,) = shortfall([one], NETWORK)
    assert (gap.fails, gap.refresh, bool(settled(one, NETWORK))) == (False, True, True)
    assert settled(wanted(f"{server.url}/lacking", f"{server.url}/{NAME}"), NETWORK) is None


def test_optional_and_margin_files_are_missing_without_a_warning(server, wanted):
    assert run(wanted(f"{server.url}/lacking", needed=False)) == []


def campaign(server, folder, series="igs-final", **overrides):
    """Return the downloads of four days and a day of margin, with all hosts on this server."""
    catalogue = Catalogue(series, overrides, {"*": server.url}, "")
    twin = satellite_named("grace-a")
    return [
        catalogue.download(role, START + day * DAY_NS, twin, folder, margin=day < 0)
        for role in ("observations", "antex", "orbits", "clocks")
        for day in range(-1, 4)
    ]


def serve(server, downloads):
    """Put a sample of each download at its first address that needs no login."""
    contents = {
        "orbits": packed_orbit(),
        "clocks": sample("clock"),
        "antex": sample("antex"),
        "level1b": tarball("GPS1B_2008-02-01_A_02.dat"),
    }
    for one in downloads:
        address = next(each.address for each in one.candidates if not each.login)
        server.put(address.removeprefix(f"{server.url}/"), contents[one.role])


def test_a_series_without_clocks_stops_before_level1b_and_names_one_that_has_them(server, folder):
    files = campaign(server, folder)
    serve(server, [one for one in files if one.role != "clocks" or one.time_ns <= START])
    with pytest.raises(KinorbError, match=r"`sources.clocks`; code-final or igs-repro3 could not"):
        run(*files, connections=4)
    serve(server, campaign(server, folder, "igs-repro3"))
    with pytest.raises(KinorbError, match=r"clocks of 3 of 4 days.*Set `series: igs-repro3`"):
        run(*files, connections=4)
    assert not server.asked("Level-1B")

    serve(server, [one for one in files if one.time_ns == START + DAY_NS])
    (warning,) = run(*files, connections=4)
    assert warning.startswith("clocks, 2 files (2008-02-03, 2008-02-04): not found in igs.bkg")
    assert len(server.asked("Level-1B")) == 5


def test_a_series_whose_host_is_down_is_not_said_to_lack_anything(server, folder):
    serve(server, files := campaign(server, folder, "code-final"))
    server.always = for_paths("aiub", status(503))
    with pytest.raises(KinorbError, match=r"could not be fetched.*aiub.unibe.ch: HTTP 503") as stop:
        run(*files)
    assert "series:" not in str(stop.value)
    assert not server.asked("Level-1B")


def test_an_antex_of_ones_own_that_is_missing_names_its_key(server, folder, tmp_path):
    files = campaign(server, folder, antex=Source(mirrors=str(tmp_path), names="mine.atx"))
    serve(server, [one for one in files if one.role != "antex"])
    with pytest.raises(KinorbError, match=r"ANTEX. mine.atx: not found in .*`sources.antex`\.$"):
        run(*files)


def test_check_sources_tells_what_answers_and_what_to_do(
    server, content, wanted, dead, folder, capsys
):
    orbits = wanted(f"{dead}/{NAME}", f"{server.url}/{NAME}", role="orbits")
    assert check_sources([orbits, wanted(f"{dead}/psd", role="post_seismic")], NETWORK)
    assert not check_sources([orbits, campaign(server, folder)[-1]], NETWORK)
    output = capsys.readouterr().out
    for line in (
        f"{dead}: connection refused",
        f"{server.url}: answers",
        "A run does without: post_seismic",
        "MISSING clocks",
        "`series: code-final` or `series: igs-repro3`",
    ):
        assert line in output
