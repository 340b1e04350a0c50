"""What opens a run in KLayout: the markers, the layer properties, and the command."""

import os
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from fullchip.layout.sources import Layer
from fullchip.layout.write.lyrdb import Hotspot, write_markers
from fullchip.report.pictures import COLOURS


class Shown(NamedTuple):
    """A layer of a file. Its name is a key of `COLOURS`."""

    file: Path
    layer: Layer
    name: str
    label: str = ""


def write_for_klayout(aside: Path, out: Path, layers: Sequence[Shown], hotspots: Iterable[Hotspot], cell: str) -> str:
    """Write the three files to `aside`, and give the command. It opens them once they have been moved to `out`."""
    write_markers(aside / "markers.lyrdb", hotspots, cell)
    _write_layer_properties(aside / "layers.lyp", layers)
    command = _command(layers, out / "layers.lyp", out / "markers.lyrdb")
    (aside / "klayout.sh").write_bytes(os.fsencode(command + "\n"))
    return command


def _write_layer_properties(path: Path, layers: Sequence[Shown]) -> None:
    """For a view that holds the layers' files in the order of the command."""
    root, files = ElementTree.Element("layer-properties"), _files(layers)
    for file, (number, datatype), name, label in layers:
        is_outline = name in ("target", "print")
        colour = "#909090" if name == "target" else COLOURS[name]  # to be seen on black and on white
        entry = ElementTree.SubElement(root, "properties")
        texts = {
            "frame-color": colour,
            "fill-color": colour,
            "dither-pattern": "I1" if is_outline else "I3",
            "name": f"{label or name} {number}/{datatype}",
            "source": f"{number}/{datatype}@{files.index(file) + 1}",
        }
        for tag, text in texts.items():
            ElementTree.SubElement(entry, tag).text = text
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _command(layers: Sequence[Shown], properties: Path, markers: Path) -> str:
    """The markers go with the first file, the drawing, whose cell they name."""
    lyp, lyrdb, first, *others = (str(path.absolute()) for path in (properties, markers, *_files(layers)))
    return shlex.join(["klayout", "-s", first, "-m", lyrdb, *others, "-l", lyp])


def _files(layers: Sequence[Shown]) -> list[Path]:
    return list(dict.fromkeys(layer.file for layer in layers))
