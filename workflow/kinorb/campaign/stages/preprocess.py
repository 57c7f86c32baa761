"""Screen the tracks of an arc."""

from kinorb.campaign.job import Job, save
from kinorb.formats.records import Observations
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.satellites import Satellite
from kinorb.preprocess.tracks import Tracks, screen
from kinorb.settings import Screening


def screen_span(
    observations: Observations, satellite: Satellite, settings: Screening, span_ns: tuple[int, int]
) -> Tracks:
    """Tracks are screened with a margin, so that the span's edge does not cut them short."""
    margin_ns = satellite.longest_track_ns
    nearby = observations.between(span_ns[0] - margin_ns, span_ns[1] + margin_ns)
    tracks = screen(nearby, satellite.period_s, settings)
    # A time tag may lie just outside the span that its epoch is in.
    return tracks.between(span_ns[0] - SECOND_NS, span_ns[1] + SECOND_NS)


def preprocess(job: Job) -> None:
    observations = job.rows("observations", Observations) or Observations.empty()
    settings = Screening(**job.params["screening"])
    tracks = screen_span(observations, job.satellite, settings, job.span_ns)
    save(job.path("out"), tracks, job.notes)
