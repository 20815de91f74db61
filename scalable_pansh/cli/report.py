"""`report`: write the report of an earlier run."""

import click

from . import parameters


@click.command()
@click.argument("folder", metavar="DIR")
@parameters.storage
def report(folder: str, endpoint: str | None, anonymous: bool) -> None:
    """Write DIR/report.html for the result in DIR.

    It is one file that works offline. Crops of the images are left out if those have gone or
    changed since the run.
    """
    from ..report import write_report
    from ..workflow.result import open_result
    from .display import plain

    location = write_report(open_result(folder, endpoint=endpoint, anonymous=anonymous))
    click.echo(f"Report: {plain(location)}")
