"""`table`: print the scores of an earlier run as the table of a paper."""

import click

from ..errors import InputError
from ..notices import notices_in
from . import parameters
from .parameters import flag, option


@click.command()
@click.argument("folder", metavar="DIR")
@option(
    "--format",
    "kind",
    type=click.Choice(["markdown", "latex", "csv"], case_sensitive=False),
    default="markdown",
    text="The default is markdown.",
)
@option("--indexes", metavar="A,B,…", multiple=True, text="The columns, in order. By default all.")
@option("--digits", type=click.IntRange(0, 9), default=4, text="Decimals. The default is 4.")
@flag("--per-sample", text="With --format csv, a row for each product and sample.")
@parameters.storage
def table(
    folder: str,
    kind: str,
    indexes: tuple[str, ...],
    digits: int,
    per_sample: bool,
    endpoint: str | None,
    anonymous: bool,
) -> None:
    """Print the result in DIR as a table, with a row for each product.

    A test set gives mean ± standard deviation. The best score is bold and the second underlined,
    and a dagger marks those that cannot be told apart from the best. CSV has the plain numbers,
    not rounded.

    \b
    scalable-pansh table out --format latex --indexes sam,ergas,Q8 > table.tex
    """
    from ..results import typeset
    from ..results.table import sample_rows, score_rows, to_csv
    from ..workflow.result import open_result
    from .display import warn

    if per_sample and kind != "csv":
        raise InputError("--per-sample gives plain numbers. Add --format csv.")
    document = open_result(folder, endpoint=endpoint, anonymous=anonymous).to_dict()
    chosen = _chosen(",".join(indexes), document["settings"]["indexes"], folder)
    warn(notices_in(document))
    if kind == "csv":
        rows = sample_rows(document) if per_sample else score_rows(document)
        scores = (index + end for index in chosen for end in ("", "_std", "_low", "_high"))
        keys = [
            key for key in ("product", "sample", *scores, "coverage", "fraction") if key in rows[0]
        ]
        text = to_csv({key: row[key] for key in keys} for row in rows)
    else:
        write = typeset.to_latex if kind == "latex" else typeset.to_markdown
        text = write(document, chosen, digits).encode()
    click.echo(text, nl=False)  # as bytes, so that a file gets UTF-8 on every system


def _chosen(names: str, computed: list[str], folder: str) -> list[str]:
    from ..indexes.catalog import index_named

    if names.strip().lower() in ("", "all"):
        return computed
    chosen = [index_named(name).name for name in names.split(",") if name.strip()] or computed
    if absent := [name for name in chosen if name not in computed]:
        raise InputError(
            f"The result in {folder} has no {absent[0]}. Choose from {', '.join(computed)}, or "
            "evaluate again with --indexes."
        )
    return list(dict.fromkeys(chosen))
