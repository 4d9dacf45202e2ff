"""Writes figures into the manual, between the marks that name them."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

REPORTS = Path("build/reports")


def table(heading: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    first, *lines = ("| " + " | ".join(map(str, row)) + " |" for row in (heading, *rows))
    return "\n".join([first, "|" + "---|" * (first.count("|") - 1), *lines])


def with_figures(page: str, name: str, text: str) -> str:
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    changed, count = marked.subn(lambda marks: f"{marks[1]}\n{text}\n\n{marks[2]}", page)
    if count != 1:
        raise SystemExit(f"the page has {count} places for {name}")
    return changed


def publish(page: str, name: str, text: str) -> None:
    print(text, end="\n\n", flush=True)
    Path(page).write_text(with_figures(Path(page).read_text(), name, text))


def keep_headline(core: str, text: str) -> None:
    """The accuracy that the README's table gives."""
    (REPORTS / "accuracy").mkdir(exist_ok=True)
    headline = {"format_version": 1, "accuracy": text}
    (REPORTS / f"accuracy/{core}.json").write_text(json.dumps(headline, indent=2) + "\n")
