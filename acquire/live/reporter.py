"""The process that writes the report when a run ends, since recording imports no matplotlib."""

from acquire.live.child import work
from acquire.report.page import write_report

if __name__ == "__main__":
    work(lambda folder, _: write_report(folder), ends_on_sigterm=False)
