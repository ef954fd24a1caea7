"""`userevents examples DIR`: copies out the units, manifests, templates and rules."""

import logging
from pathlib import Path

from ..cli.arguments import Arguments
from ..cli.process import show
from ..clock import Lifetime
from ..errors import UsageError
from ..text import printable

logger = logging.getLogger(__name__)

_PACKAGE = Path(__file__).resolve().parents[1]


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    directory, copied, current = Path(arguments.get("directory")), 0, 0
    for name, content in _examples().items():
        path = directory / name
        try:
            if _create(directory, name, content):
                copied += 1
            elif path.is_file() and path.read_bytes() == content:
                current += 1
            else:
                logger.warning("Kept %s as it was. It is not this release's example.", path)
        except OSError as error:
            raise UsageError(
                f"Cannot copy to {path}: {error.strerror}. Choose another DIR."
            ) from None
    already = f" Already there: {current}." if current else ""
    files = "1 file" if copied == 1 else f"{copied} files"
    show(f"Copied {files} to {printable(str(directory))}.{already}")
    return 0


def _examples() -> dict[Path, bytes]:
    """Return each example's content by its relative path."""
    # A wheel has the folder inside the package, and a checkout has it beside the package.
    folder = _PACKAGE / "conf-examples"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "conf-examples"
    paths = (path for path in sorted(folder.rglob("*")) if "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


def _create(directory: Path, name: Path, content: bytes) -> bool:
    """Write a new file. Return False if anything has its name, or a link is on the way to it."""
    if any((directory / parent).is_symlink() for parent in name.parents if parent.name):
        return False
    path = directory / name
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True
