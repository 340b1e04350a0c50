"""What a result shows in a notebook: the terminal's summary, beside a picture."""

import base64
import io
from collections.abc import Callable
from html import escape

from PIL.Image import Image
from rich.console import Console
from rich.table import Table

from fullchip.errors import InputError
from fullchip.report.pictures import png

_COLUMNS = 76
_TABLE = '<pre style="margin: 0; font-size: 12px; line-height: 1.15">{code}</pre>'


def result_html(title: str, summary: Table, draw: Callable[[], Image]) -> str:
    """It takes the page's own colours. If there can be no picture, the reason stands in its place."""
    console = Console(file=io.StringIO(), record=True, width=_COLUMNS, force_jupyter=False)
    console.print(summary)
    try:
        data = base64.b64encode(png(draw())).decode()
        picture = f'<img alt="The mask and its print" width="520" src="data:image/png;base64,{data}">'
    except InputError as error:
        picture = f"<p>{escape(str(error))}</p>"
    table = console.export_html(inline_styles=True, code_format=_TABLE)
    side_by_side = "display: flex; flex-wrap: wrap; gap: 1em; align-items: flex-start"
    return f'<p><b>{escape(title)}</b></p><div style="{side_by_side}">{picture}{table}</div>'
