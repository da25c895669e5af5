"""Draw every figure that a folder has the data for."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO

import matplotlib.style
from matplotlib.figure import Figure

from acquire.report.contents import Contents
from acquire.report.figures import curves, ground, hv, recording, shots
from acquire.report.figures.canvas import STYLE


def draw_figures(contents: Contents) -> dict[str, str]:
    """By name, as data URIs of SVG images."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The text stays text, which the browser sets in a font that has the glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return {name: _data_uri(figure) for name, figure in _figures(contents) if figure}


def _figures(contents: Contents) -> Iterator[tuple[str, Figure | None]]:
    if result := contents.result:
        yield "dispersion", curves.dispersion(result)
        yield "coherency", curves.coherency(result)
        yield "opinions", curves.opinions(result)
        yield "layout", recording.layout(result)
        yield "availability", recording.availability(result)
        yield "convergence", recording.convergence(result)
        yield "hv", hv.ratios(result.hv)
    if contents.masw:
        yield "masw", shots.image(contents.masw)
        yield "section", shots.section(contents.masw.section)
    if contents.profile:
        yield "profile", ground.profile(contents.profile)
    if contents.liquefaction:
        yield "liquefaction", ground.liquefaction(contents.liquefaction)


def _data_uri(figure: Figure) -> str:
    svg = BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + b64encode(svg.getvalue()).decode()
