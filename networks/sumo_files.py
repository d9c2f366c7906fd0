"""Writing SUMO's XML, and running the programs in its wheel."""

import gzip
import os
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, cast
from xml.parsers.expat import ExpatError

from spillback.estimators.errors import InputError

LIBRARIES_HINT = (
    "On a bare Linux, SUMO needs libGL, libX11, libXext, libXrender and libatomic. On Debian or "
    "Ubuntu: apt-get install libgl1 libx11-6 libxext6 libxrender1 libatomic1"
)
_MOST_INCLUDES = 20


class SumoError(RuntimeError):
    """SUMO could not start, or stopped by itself. The text holds its own message."""


def sumo_home() -> Path:
    """The wheel's folder, whatever SUMO_HOME says, so that all parts are of one version."""
    spec = find_spec("sumo")
    if spec is None or spec.origin is None:
        raise SumoError("SUMO is not installed. Install it with: pip install eclipse-sumo")
    return Path(spec.origin).parent


def program(name: str) -> str:
    return str(sumo_home() / "bin" / name)


def environment() -> dict[str, str]:
    """For SUMO's programs, which look for their schemas and projections there."""
    home = sumo_home()
    projections = dict.fromkeys(("PROJ_DATA", "PROJ_LIB"), str(home / "data" / "proj"))
    return {**projections, **os.environ, "SUMO_HOME": str(home)}


@cache
def vehicle_type_attributes() -> list[str]:
    """From SUMO's own schema. libsumo would pass over a mistyped one in silence."""
    schema = ET.parse(sumo_home() / "data" / "xsd" / "types" / "route.xsd")
    attributes = schema.iterfind("{*}complexType[@name='vTypeBaseType']/{*}attribute")
    return [attribute.attrib["name"] for attribute in attributes]


def element(
    tag: str, attributes: dict[str, Any], children: Iterable[ET.Element] = ()
) -> ET.Element:
    """An element without the attributes that are None."""
    texts = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in attributes.items()
        if value is not None
    }
    made = ET.Element(tag, texts)
    made.extend(children)
    return made


def xml_text(tag: str, children: Iterable[ET.Element]) -> str:
    lines = (f"  {ET.tostring(child, encoding='unicode')}\n" for child in children)
    return f"<{tag}>\n{''.join(lines)}</{tag}>\n"


def write_xml(path: Path, tag: str, children: Iterable[ET.Element]) -> None:
    path.write_text(xml_text(tag, children), encoding="utf-8", newline="\n")


def elements(path: Path, includes_left: int = _MOST_INCLUDES) -> Iterator[ET.Element]:
    """Each element as it ends, with includes followed. Memory holds one child of the root."""
    if not includes_left:
        raise InputError(f"{path}: includes itself. Remove that include.")
    with open_xml(path) as file:
        events = ET.iterparse(file, ("start", "end"))
        _, root = next(events)
        for event, element in events:
            if event == "end":
                if element.tag == "include" and (name := element.get("href")):
                    yield from elements(path.parent / name, includes_left - 1)
                yield element
                if root.tag != "tlLogic":  # a file may hold one plan and nothing around it
                    root.clear()


@contextmanager
def open_xml(path: Path) -> Iterator[IO[bytes]]:
    """The file, unzipped if need be. A failure to read it becomes an error that names it."""
    try:
        with path.open("rb") as file:
            is_zipped = file.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.open(file)) if is_zipped else file  # noqa: SIM115
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        zlib.error,
        ET.ParseError,
        ExpatError,
        AttributeError,
        LookupError,
        ValueError,
    ) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read ({cause}). Check that SUMO itself can load it."
        ) from None
