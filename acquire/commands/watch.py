"""``spacwatch watch``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from acquire.console import warn
from stream.errors import InputError

Place = Annotated[
    str | None,
    typer.Argument(metavar="DIR|ADDRESS", help="A run's folder, or the HOST:PORT it listens on."),
]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This viewer's file from `spacwatch keys`.")
]


def watch(place: Place = None, key: KeyFile = None) -> None:
    """Open the dashboard on a run: live or finished, here or on another machine."""
    from acquire.live.feeds import open_feed
    from acquire.live.launch import has_terminal

    with closing(open_feed(place, key)) as feed:
        if not has_terminal():
            raise InputError("The dashboard needs a terminal. `spacwatch status` gives one line.")
        from tui.app import show

        ending = show(feed, owns_run=False)
    if ending == "stopped":
        warn("The run is stopping. It writes its result and its report as it ends.")
    elif ending == "crashed":
        warn("The dashboard crashed. That does not touch the run: `spacwatch status` shows it.")
        raise typer.Exit(1)
