"""``spacwatch init``."""

from pathlib import Path
from shlex import quote
from typing import Annotated

import typer


def init(
    directory: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="By default, here.", show_default=False)
    ] = Path(),
) -> None:
    """Write a commented survey file and coordinates, to edit."""
    from acquire.folder import RunFolder
    from acquire.survey.template import write_templates

    folder = RunFolder(directory)
    print(f"Wrote {' and '.join(map(str, write_templates(folder)))}.")
    print(
        f"Put in your instruments and positions, then: spacwatch check {quote(str(folder.survey))}"
    )
