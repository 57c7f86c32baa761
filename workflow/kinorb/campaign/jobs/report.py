"""Draw the figures and write the pages, from the tables alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.gather import Gather
from kinorb.campaign.jobs.month import PAGE, SummarizeMonth
from kinorb.pipeline.files import publish


@dataclass(frozen=True)
class WriteMonthReport(Job):
    month: str
    threads: str = field(default="1", compare=False)

    RULE = "write_month_report"
    OUTPUTS = tuple(f"months/{{month}}/{name}" for name in PAGE)

    def needs(self) -> Sequence[Job]:
        return [SummarizeMonth(self.layout, self.month)]

    def run(self, made_with: str) -> None:
        from kinorb.report.page import report_files

        folder = self.outputs[0].parent
        _publish(
            report_files(folder, folder, workers=int(self.threads)), self.outputs[0], made_with
        )


@dataclass(frozen=True)
class WriteReport(Job):
    threads: str = field(default="1", compare=False)

    RULE = "write_report"
    OUTPUTS = PAGE

    def needs(self) -> Sequence[Job]:
        return [Gather(self.layout)]

    def run(self, made_with: str) -> None:
        from kinorb.report.page import overview_files, report_files

        folder, workers = self.layout.results, int(self.threads)
        if len(self.layout.months) > 1:
            contents = overview_files(folder, workers=workers)
        else:
            contents = report_files(folder, folder, workers=workers)
        _publish(contents, self.outputs[0], made_with)


def _publish(contents: dict[Path, bytes], page: Path, made_with: str) -> None:
    publish(contents | {page: contents[page] + f"<!-- made_with {made_with} -->\n".encode()})
