"""The C library laid out as a package of Arduino, PlatformIO, ESP-IDF or Zephyr, with an ESP-NOW example."""

import importlib.metadata
import re
from collections.abc import Mapping
from dataclasses import dataclass

from ...device.profile import MAX_SLOTS
from .c_sources import Sources, packaged_sources, packaged_tree

EXAMPLE_SETTINGS = "settings.h"  # the user fills it in
_PUBLIC_HEADERS = ("fadekey.h", "fk_config.h", "fk_data.h", "fk_state.h")
_IDF_DEFAULTS = "sdkconfig.defaults"
_LINK = (EXAMPLE_SETTINGS, "key_link.c", "key_link.h", "radio.h", "radio_espnow.c")


@dataclass(frozen=True)
class Layout:
    headers: str  # the folder of the public headers
    example: str  # the folder of the example's sources
    example_files: tuple[str, ...]  # from bundle/espnow
    idf_project: str = ""  # the example's top folder, if ESP-IDF builds it


LAYOUTS = {
    "arduino": Layout("src", "examples/EspNowKey", (*_LINK, "system_freertos.c")),
    "platformio": Layout(
        "include", "examples/espnow_key/src", (*_LINK, "main.c", "system_freertos.c"), "examples/espnow_key"
    ),
    "esp-idf": Layout(
        "include", "examples/espnow_key/main", (*_LINK, "main.c", "system_freertos.c"), "examples/espnow_key"
    ),
    "zephyr": Layout("include", "samples/espnow_key/src", (*_LINK, "main.c")),
}


def _fill(template: bytes, values: Mapping[str, str]) -> bytes:
    return re.sub(r"@([A-Z_]+)@", lambda found: values[found[1]], template.decode()).encode()


def _template_values(library: Sources, summary: str) -> dict[str, str]:
    """Kconfig's defaults are read from fk_config.h, so that the two cannot differ."""
    values = dict(re.findall(r"#define (FK_\w+) (\d+)\n", library["fk_config.h"].decode()))
    values |= {option: "ny"[int(values[f"FK_{option}"])] for option in ("DECODER", "CONDITIONING")}
    values |= {"VERSION": importlib.metadata.version("fadekey"), "SUMMARY": summary, "MOST_SLOTS": str(MAX_SLOTS)}
    shared = packaged_sources("bundle/kconfig")
    return values | {
        "KCONFIG_OPTIONS": _fill(shared["Kconfig.options"], values).decode(),
        "CMAKE_OPTIONS": shared["options.cmake"].decode().rstrip(),
    }


def _keywords(header: bytes) -> bytes:
    """What the Arduino IDE colours: functions and constants."""
    text = re.sub(r"//.*", "", header.decode())
    kinds = {"KEYWORD2": r"\b(fk_\w+)\(", "LITERAL1": r"\b(FK_\w+) = "}
    return "".join(f"{name}\t{kind}\n" for kind in kinds for name in re.findall(kinds[kind], text)).encode()


def _licence() -> Sources:
    distribution = importlib.metadata.distribution("fadekey")
    text = distribution.read_text("licenses/LICENSE") or distribution.read_text("LICENSE")
    return {"LICENSE": text.encode()} if text else {}


def package(system: str, library: Sources, summary: str) -> Sources:
    """The files of `system`'s package around the C `library`. `summary` describes its table."""
    layout, values = LAYOUTS[system], _template_values(library, summary)
    files = {name: _fill(text, values) for name, text in packaged_tree(f"bundle/{system}").items()} | _licence()
    for name, text in library.items():
        files[f"{layout.headers if name in _PUBLIC_HEADERS else 'src'}/{name}"] = text
    for name, text in packaged_sources("bundle/espnow", *layout.example_files).items():
        files[f"{layout.example}/{name}"] = text
    if layout.idf_project:
        files[f"{layout.idf_project}/{_IDF_DEFAULTS}"] = packaged_sources("bundle/espnow")[_IDF_DEFAULTS]
    if system == "arduino":
        files["keywords.txt"] = _keywords(library["fadekey.h"])
    return files
