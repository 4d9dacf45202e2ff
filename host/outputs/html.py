"""A run as one self-contained page, with no script."""

from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from flowsketch.host.cores import CORES
from flowsketch.host.meter import Analysis
from flowsketch.host.outputs import text
from flowsketch.host.terminal import cell
from flowsketch.support.files import write_text

_MOST_ROWS = 200


def write_page(analysis: Analysis, path: Path) -> None:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["cell"] = cell
    template = environment.from_string(Path(__file__).with_name("page.html").read_text())
    page = template.render(
        analysis=analysis,
        cores=CORES,
        overview=text.overview(analysis.tally),
        verdict=text.verdict,
        most_rows=_MOST_ROWS,
        version=version("flowsketch"),
    )
    write_text(path, page)
