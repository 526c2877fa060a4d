"""Write beside each download a script that holds it, for download.js.

From disk a browser ignores a link's wish to be saved, and may not fetch the file. It will load a
script, though, and save what that hands it.
"""

import base64
import json
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from tools.running import write_whole

FOLDERS = ("_sources", "_downloads")


def write_scripts(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.name != "html":
        return
    for file in [file for name in FOLDERS for file in Path(app.outdir, name).rglob("*")]:
        if file.is_file() and file.suffix != ".js":
            content = base64.b64encode(file.read_bytes()).decode()
            call = f'saveDownload({json.dumps(file.name)}, "{content}");\n'
            write_whole(file.with_name(f"{file.name}.js"), call)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("build-finished", write_scripts, priority=600)  # after the students' notebooks
    return {"parallel_read_safe": True}
