"""``spacwatch keys``."""

from pathlib import Path
from typing import Annotated

import typer

from stream.errors import InputError


def keys(
    name: Annotated[
        str | None, typer.Argument(help="A viewer to admit. Without it, list the viewers.")
    ] = None,
    folder: Annotated[
        Path, typer.Option("--keys", metavar="DIR", help="Where the keys are kept.")
    ] = Path("keys"),
    revoke: Annotated[bool, typer.Option("--revoke", help="Shut this viewer out.")] = False,
) -> None:
    """Let another machine watch the runs on this one."""
    from acquire.live.keys import Keys

    ring = Keys(folder)
    if name is None:
        if revoke:
            raise InputError("--revoke needs a viewer's name. `spacwatch keys` lists them.")
        print("\n".join(ring.viewers()) or "No viewer is listed.")
    elif revoke:
        ring.revoke(name)
        print(f"{name} can no longer connect.")
    else:
        path = ring.add(name)
        print(f"Move {path} to the viewer's machine: whoever has it can stop a run.")
        print(f"Here:  spacwatch run SURVEY.toml --listen 0.0.0.0:18100 --keys {folder}")
        print(f"There: spacwatch watch THIS_MACHINE:18100 --key {path.name}")
