"""Where a result goes, and whether what is there can be kept or resumed."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..results.folder import Folder
from ..scene.model import Scene
from .record import changes, is_outdated
from .result import Result


@dataclass(frozen=True)
class Output:
    """Where a result goes, and what may happen to what is there."""

    folder: Folder
    overwrite: bool = False
    resume: bool = False
    report: bool = False
    restart: bool = False
    """Whether an unfinished run that cannot be resumed is dropped, instead of being an error."""


def resumable(output: Output, digest: dict[str, str]) -> dict[str, Any] | None:
    """The record of the unfinished run to go on with."""
    output.folder.settle()
    earlier = output.folder.unfinished() if output.resume else None
    if earlier is None or "plan" not in earlier or is_outdated(earlier["fingerprint"]):
        return None
    if output.restart and changes(earlier["fingerprint"], digest):
        return None
    if changed := changes(earlier["fingerprint"], digest):
        raise InputError(
            f"The run in {output.folder.location} cannot be resumed, because "
            f"{' and '.join(changed)} changed. Leave out --resume to start afresh, or give "
            "another --out."
        )
    return earlier


def already_done(output: Output, digest: dict[str, str]) -> Result | None:
    document = output.folder.finished()
    if document is None:
        return None
    before = document["settings"].get("fingerprint", {})
    if output.overwrite and changes(before, digest):
        return None
    if changed := changes(before, digest):
        raise InputError(
            f"The result in {output.folder.location} cannot be kept, because "
            f"{' and '.join(changed)} changed. Give --overwrite to replace it, or another --out."
        )
    return None if is_outdated(before) else Result(document, output.folder)


def may_replace(output: Output) -> bool:
    """`--resume` scores another release's result again, once `already_done` has let it pass."""
    finished = output.folder.finished() if output.resume else None
    fingerprint = (finished or {}).get("settings", {}).get("fingerprint", {})
    return output.overwrite or is_outdated(fingerprint)


def with_report(result: Result, scene: Scene | None, output: Output) -> Result:
    if output.report:
        from ..report import write_report

        write_report(result, scene)
    return result
