"""Screen the tracks of an arc."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from kinorb.campaign.jobs.parse import CacheJob, Parse, loaded, parsed
from kinorb.campaign.work import Note, Work
from kinorb.formats.records import Observations
from kinorb.pipeline.checks import noted_warnings
from kinorb.pipeline.roles import OBSERVATIONS
from kinorb.preprocess.tracks import screen_span


@dataclass(frozen=True)
class Preprocess(CacheJob):
    month: str
    method: str
    satellite: str
    arc: str

    RULE = "preprocess"
    OUTPUTS = ("work/{month}/tracks/{method}/{satellite}/{arc}.npz",)

    def needs(self) -> Sequence[Parse]:
        return parsed(self.layout, OBSERVATIONS, self.satellite, self.arc)

    def settings(self) -> object:
        layout = self.layout
        screening = asdict(layout.methods[self.method].screening)
        return [screening, layout.satellites[self.satellite].period_s, layout.arcs[self.arc]]

    def run(self, made_with: str) -> None:
        layout, span_ns = self.layout, self.layout.arcs[self.arc]
        with noted_warnings() as warnings:
            days = loaded(self.needs(), Observations)
            tracks = screen_span(
                days.rows or Observations.empty(),
                layout.satellites[self.satellite],
                layout.methods[self.method].screening,
                span_ns,
            )
        notes = (*days.notes, *(Note(text, *span_ns, lacking=False) for text in warnings))
        Work(tracks, notes).save(self.outputs[0], made_with)
