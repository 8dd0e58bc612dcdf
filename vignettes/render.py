"""Run vignettes in a Jupyter kernel, and write each as Markdown with its output and figures.

Run it as `python run.py vignettes`, followed by the names of those to render if not all.
"""

import asyncio
import base64
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jupytext
import matplotlib
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

FOLDER = Path(__file__).resolve().parent
NAMES = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem != "render")
SECONDS_PER_CELL = 600
OPEN, CLOSE = "<!-- output -->", "<!-- end of output -->"
# With older matplotlib, a kernel shows its first pyplot figure as text unless told beforehand.
KERNEL_ARGUMENTS = ["--matplotlib=inline"] if matplotlib.__version_info__ < (3, 10) else []

# A warning is printed after the kernel's temporary file and before the line that raised it.
_OUR_WARNING = re.compile(r"^.*?:\d+: (MixedScoreWarning: .*\n)(?:  .*\n)?", re.MULTILINE)
_FIRST_RUN = re.compile(r"Matplotlib is building the font cache.*\n")


class UndiscussedWarning(Exception):
    """What a cell wrote to stderr is not what its `warns` tag, or the lack of one, promises."""


def read(name: str) -> NotebookNode:
    return jupytext.read(FOLDER / f"{name}.py")


def execute(notebook: NotebookNode) -> None:
    """Fill in the outputs, using this Python and none of the user's kernels or profiles."""
    with tempfile.TemporaryDirectory() as profile:
        settings = {"PYTHONPATH": str(FOLDER.parent), "IPYTHONDIR": profile, "TQDM_DISABLE": "1"}
        inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        client = NotebookClient(notebook, kernel, timeout=SECONDS_PER_CELL, startup_timeout=300)
        client.extra_arguments = KERNEL_ARGUMENTS
        asyncio.run(client.async_execute(cwd=FOLDER, env=inherited | settings, cleanup_kc=True))
    for cell in notebook.cells:
        _check_warnings(cell)


def _check_warnings(cell: NotebookNode) -> None:
    streams = [output for output in cell.get("outputs", []) if output.get("name") == "stderr"]
    text = _FIRST_RUN.sub("", "".join(stream.text for stream in streams))
    others, n_ours = _OUR_WARNING.subn("", text)
    if others.strip() or n_ours != ("warns" in cell.metadata.get("tags", [])):
        raise UndiscussedWarning(f"The cell\n{cell.source}\nwrote to stderr: {text!r}")


def to_markdown(name: str, notebook: NotebookNode) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by their paths from this folder."""
    parts = [f"<!-- Made from {name}.py by `python run.py vignettes`. Edit that file. -->"]
    figures: dict[str, bytes] = {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.strip())
            continue
        parts.append(f"```python\n{cell.source.strip()}\n```")
        if shown := list(_outputs(name, cell, figures)):
            parts += [OPEN, *shown, CLOSE]
    parts.append(f"---\n\n[All vignettes](README.md) · [This one as a notebook]({name}.py)")
    return "\n\n".join(parts) + "\n", figures


def _outputs(name: str, cell: NotebookNode, figures: dict[str, bytes]) -> Iterator[str]:
    for output in cell.outputs:
        if "image/png" in output.get("data", {}):
            path = f"figures/{name}_{len(figures) + 1}.png"
            figures[path] = base64.b64decode(output.data["image/png"])
            yield f"![{cell.metadata['alt']}]({path})"
            continue
        text = output.text if output.output_type == "stream" else output.data["text/plain"]
        lines = _OUR_WARNING.sub(r"\1", _FIRST_RUN.sub("", text)).rstrip().splitlines()
        if lines:
            yield "\n".join(["```text", *(line.rstrip() for line in lines), "```"])


def without_outputs(page: str) -> str:
    return re.sub(f"{OPEN}.*?{CLOSE}\n\n", "", page, flags=re.DOTALL)


def render(name: str) -> None:
    notebook = read(name)
    execute(notebook)
    page, figures = to_markdown(name, notebook)
    for old in FOLDER.glob(f"figures/{name}_[0-9]*.png"):
        old.unlink()
    for path, png in figures.items():
        image = Image.open(io.BytesIO(png)).convert("RGB")
        image.quantize(method=Image.Quantize.FASTOCTREE).save(FOLDER / path, optimize=True)
    (FOLDER / f"{name}.md").write_text(page, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    if unknown := sorted(set(sys.argv[1:]) - set(NAMES)):
        sys.exit(f"There is no vignette {unknown[0]!r}. Choose from {', '.join(NAMES)}.")
    for chosen in sys.argv[1:] or NAMES:
        print(f"Rendering {chosen}", file=sys.stderr)
        render(chosen)
