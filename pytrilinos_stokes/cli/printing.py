"""Progress on standard error, and a summary for people to read."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pytrilinos_stokes.progress import log

PATIENCE = 3.0  # seconds between lines of progress in a log file
_GROUPS = {"boundaries": "boundary", "backends": "back end"}


def plain(text: str) -> str:
    """With no control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


class _Reporter(logging.Handler):
    def __init__(self, status: Any) -> None:
        super().__init__()
        self.status, self.start = status, time.monotonic()
        self.last, self.said = self.start, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        text, now = plain(record.getMessage()), time.monotonic()
        if record.levelno > logging.DEBUG:
            if text not in self.said:
                print(
                    "warning: " * (record.levelno > logging.INFO) + text,
                    file=sys.stderr,
                    flush=True,
                )
            self.said.add(text)
        elif self.status is not None:
            from rich.text import Text

            self.status.update(Text(text))
        elif now - self.last > PATIENCE:
            self.last = now
            print(f"[{now - self.start:.0f} s] {text}", file=sys.stderr, flush=True)


@contextmanager
def progress(speak: bool, quiet: bool) -> Iterator[None]:
    """Show the package's log: with a spinner in a terminal, and otherwise line by line."""
    with ExitStack() as stack:
        status = None
        if speak and not quiet and sys.stderr.isatty():
            from rich.console import Console

            status = stack.enter_context(Console(stderr=True).status("Starting"))
        handler = _Reporter(status) if speak else logging.NullHandler()
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, handler)
        log.addHandler(handler)
        log.setLevel(logging.WARNING if quiet else logging.DEBUG)
        yield


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            return "\n".join(" ".join(f"{_text(each):>11}" for each in row) for row in value)
        return "  ".join(map(_text, value)) or "none"
    if isinstance(value, dict):
        if "available" in value:
            return (
                value["detail"]
                if value["available"]
                else f"missing ({value['detail']})\n{value['remedy']}"
            )
        return "\n".join(f"{plain(key)}: {_text(each)}" for key, each in value.items())
    if isinstance(value, float):
        return f"{value:.5g}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else plain(str(value))


def report(summary: dict[str, Any], folder: Path | None) -> None:
    from rich.console import Console
    from rich.table import Table

    rows, hidden = [], ("format_version", "converged", "levels", "permeability_unit")
    for key, value in summary.items():
        if key in _GROUPS:
            rows += [(f"{_GROUPS[key]} {plain(name)}", _text(each)) for name, each in value.items()]
        elif key == "seconds":
            rows.append(("time", f"{value['total']:.2f} s"))
        elif key == "peak_memory_bytes":
            rows.append(("peak memory", f"{value / 2**20:,.0f} MiB"))
        elif key == "permeability":
            rows.append((f"permeability ({summary['permeability_unit']})", _text(value)))
        elif key not in hidden and value is not None:
            rows.append((key.replace("_darcy", " (darcy)").replace("_", " "), _text(value)))
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", overflow="fold")
    table.add_column(overflow="fold")
    for row in rows + [("written to", plain(str(folder)))] * (folder is not None):
        table.add_row(*row)
    Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120
    ).print(table)
