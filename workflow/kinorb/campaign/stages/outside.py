"""The jobs that other packages do."""

from kinorb.archives import download as downloading
from kinorb.archives.sources import Download
from kinorb.archives.transfer import Network
from kinorb.campaign.job import Job


def download(job: Job) -> None:
    wanted = Download.from_params(job.params, job.path("out"))
    downloading.download(wanted, Network(**job.params["network"]))
