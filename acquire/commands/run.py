"""``spacwatch run``."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from acquire.console import warn
from stream.errors import InputError

SurveyFile = Annotated[Path, typer.Argument(metavar="SURVEY.toml")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run's folder.  [default: run, beside the survey]"),
]


def run(
    survey_file: SurveyFile,
    out: Out = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Log plain lines in place of the dashboard.")
    ] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End after this long by the clock.")
    ] = None,
    until_enough: Annotated[
        bool, typer.Option("--until-enough", help="End at the first PACK UP.")
    ] = False,
    new_setup: Annotated[
        bool, typer.Option("--new-setup", help="The sensors were moved: start a new result.")
    ] = False,
    corrected: Annotated[
        bool, typer.Option("--corrected", help="The coordinates changed, but no sensor moved.")
    ] = False,
    setup_start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Use no samples from before this, such as 2026-03-05T01:30:00Z."
        ),
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Take viewers at this address too.")
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Admit at --listen only the viewers listed here."),
    ] = None,
    serve_seedlink: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the archive over SeedLink.")
    ] = None,
    on_verdict: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND", help="Run this when the verdict, $SPACWATCH_STATE, changes."
        ),
    ] = None,
) -> None:
    """Record an array, and say when to pack up."""
    from acquire.folder import RunFolder
    from acquire.live.addresses import parse_address
    from acquire.live.feeds import DEFAULT_FOLDER
    from acquire.live.inspection import clock_problem
    from acquire.live.jobs import RunJob, RunOptions
    from acquire.live.launch import launch
    from acquire.survey.read import read_survey

    options = RunOptions(
        duration_s=duration,
        until_enough=until_enough,
        new_setup=new_setup,
        corrected=corrected,
        setup_start_ns=None if setup_start is None else _time_ns(setup_start),
        listen=None if listen is None else parse_address(listen, "--listen"),
        keys=keys,
        serve_seedlink=(
            None if serve_seedlink is None else parse_address(serve_seedlink, "--serve-seedlink")
        ),
        on_verdict=on_verdict,
    )
    survey = read_survey(survey_file)
    for note in survey.notes:
        warn(note)
    if problem := clock_problem(survey.settings):
        warn(f"WARNING: {problem}.")
    folder = RunFolder(out or survey_file.parent / DEFAULT_FOLDER)
    launch(RunJob(folder, survey_file, survey.sources, survey.settings, options), headless=headless)


def _time_ns(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.tzinfo is None or not 1970 <= time.year <= 2200:
        raise InputError(
            f"--setup-start {text!r} cannot be used. Give a date, a time and its zone, "
            "such as 2026-03-05T01:30:00Z."
        )
    return round(time.timestamp() * 1e6) * 1000
