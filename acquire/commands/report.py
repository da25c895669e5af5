from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder written by run, process or masw.")
    ],
) -> None:
    """Write DIR/report.html, one printable page of everything that the folder holds."""
    from acquire.folder import RunFolder
    from acquire.report.page import write_report

    print(write_report(RunFolder(folder)))
