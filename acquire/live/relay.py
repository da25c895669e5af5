"""The process that serves a run's archive over SeedLink."""

from acquire.live.child import Lifeline, work
from acquire.live.jobs import RelayJob
from drivers.seedlink.archive_server import serve_archive


def _serve(job: RelayJob, lifeline: Lifeline) -> None:
    with serve_archive(job.folder.archive, *job.address):
        lifeline.released.wait()


if __name__ == "__main__":
    work(_serve)
