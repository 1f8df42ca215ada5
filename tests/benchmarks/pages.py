"""Write measured tables into the manual, between markers."""

import re
from pathlib import Path

VIGNETTES = Path(__file__).parents[2] / "vignettes"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def fill(page, name, text):
    path, start, end = VIGNETTES / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    pattern = re.compile(f"{start}.*{end}", re.DOTALL)
    filled, found = pattern.subn(lambda _: f"{start}\n{text}\n{end}", path.read_text())
    assert found, f"{page} has no markers for {name}"
    path.write_text(filled)
