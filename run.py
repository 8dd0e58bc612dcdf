"""Run the example or the checks. Each command installs what it needs in a virtual environment.

    python run.py example    the README's example
    python run.py test       the tests; further arguments go to pytest
    python run.py lint       ruff, mypy and import-linter
    python run.py docs       build the documentation site in build/site; a warning is an error
    python run.py vignettes  rewrite the vignettes' pages and figures: all, or those named
    python run.py oldest     the tests, on the lowest versions that pyproject.toml admits
    python run.py wheel      the README's example after each way of installing the package

The first five share .venv, or the folder that MIXEDSCORE_VENV names.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYPROJECT = ROOT / "pyproject.toml"
# Each extra here includes those before it, so an environment serves every earlier one too.
EXTRAS = ["", "[test]", "[dev]"]
MAX_TEST_WORKERS = 4

LOAD_EVERY_DATASET = """
import mixedscore
names = mixedscore.list_datasets().index
rows = sum(len(mixedscore.load_dataset(name)) for name in names)
print(f"Loaded {len(names)} data sets, {rows} rows, with {mixedscore.__file__}")
"""


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(*command: str | Path, cwd: Path = ROOT) -> None:
    """Run a command; if it fails, stop with its exit status."""
    # Packages on the caller's path would stand in for those of the environment.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    status = subprocess.run(command, cwd=cwd, env=variables, check=False).returncode
    if status:
        sys.exit(status)


def interpreter(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def create_environment(folder: Path) -> Path:
    """Return the environment's Python, creating the environment unless it is there with pip."""
    python = interpreter(folder)
    if not (python.exists() and any(python.parent.glob("pip*"))):
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    return python


def pip(python: Path, *arguments: str | Path) -> None:
    run(python, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments)


def prepare(extra: str) -> Path:
    """Install the checkout with an extra, unless that is done already; return the Python."""
    folder = ROOT / os.environ.get("MIXEDSCORE_VENV", ".venv")
    python = create_environment(folder)
    stamp = folder / "mixedscore-installed.txt"
    inputs = f"{ROOT}\n{PYPROJECT.read_text(encoding='utf-8')}"
    installed = stamp.read_text(encoding="utf-8") if stamp.exists() else ""
    if installed not in [inputs + wider for wider in EXTRAS[EXTRAS.index(extra) :]]:
        say(f"Installing into {folder}. This is done once and can take a few minutes.")
        pip(python, "install", "--editable", f".{extra}")
        stamp.write_text(inputs + extra, encoding="utf-8")
    return python


def readme_example() -> str:
    """The README's first Python block."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return readme.split("```python\n", 1)[1].split("```", 1)[0]


def lowest_versions(pyproject: str) -> list[str]:
    """Pin each requirement of the package and of its tests at its lower bound."""
    import tomllib  # late, so that an older Python gets as far as the message in main()

    project = tomllib.loads(pyproject)["project"]
    extras = [names for extra, names in project["optional-dependencies"].items() if extra != "dev"]
    pins = []
    for requirement in [name for names in [project["dependencies"], *extras] for name in names]:
        if requirement.startswith(f"{project['name']}["):
            continue
        if not re.search(r">=\s*\d", requirement.partition(";")[0]):
            sys.exit(f"Give {requirement!r} a lower bound (>=) in pyproject.toml.")
        pins.append(requirement.replace(">=", "==", 1))
    return pins


def run_pytest(python: Path, arguments: tuple[str, ...]) -> None:
    workers = ["--numprocesses=auto", f"--maxprocesses={MAX_TEST_WORKERS}", "--dist=worksteal"]
    run(python, "-m", "pytest", *workers, *arguments)


def example() -> None:
    run(prepare(""), "-c", readme_example())


def test(*arguments: str) -> None:
    run_pytest(prepare("[test]"), arguments)


def lint() -> None:
    python = prepare("[dev]")
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    run(python, "-m", "mypy", "mixedscore")
    run(python.with_name("lint-imports"), "--no-cache")


def docs() -> None:
    python, site = prepare("[dev]"), ROOT / "build" / "site"
    shutil.rmtree(site, ignore_errors=True)  # or pages since removed would stay
    options = ["--quiet", "--fail-on-warning", "--conf-dir", "docs/site"]
    with tempfile.TemporaryDirectory() as cache:
        run(python, "-m", "sphinx", *options, "--doctree-dir", cache, ROOT, site)
    say(f"Open {(site / 'index.html').as_uri()}")


def vignettes(*names: str) -> None:
    run(prepare("[test]"), ROOT / "vignettes" / "render.py", *names)


def oldest(*arguments: str) -> None:
    if sys.version_info >= (3, 13):
        sys.exit("The oldest versions have no wheels for this Python. Use Python 3.11 or 3.12.")
    pins = lowest_versions(PYPROJECT.read_text(encoding="utf-8"))
    say(f"Installing {' '.join(pins)}")
    python = create_environment(ROOT / "build" / "oldest")
    pip(python, "install", "--editable", ".[test]", *pins)
    run_pytest(python, arguments)


def wheel() -> None:
    with tempfile.TemporaryDirectory() as name:
        outside = Path(name)
        builder = create_environment(outside / "builder")
        pip(builder, "wheel", "--no-deps", "--wheel-dir", outside, ROOT)
        ways: dict[str, list[str | Path]] = {
            "wheel": [next(outside.glob("*.whl"))],
            "git": [f"git+{ROOT.as_uri()}"],  # the last commit, not the work tree
            "editable": ["--editable", ROOT],
        }
        for way, target in ways.items():
            say(f"Installing: {way}")
            python = create_environment(outside / way)
            pip(python, "install", "--no-compile", *target)
            run(python, "-c", LOAD_EVERY_DATASET, cwd=outside)
            run(python, "-c", readme_example(), cwd=outside)


def main(name: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"mixedscore needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    plain = {"example": example, "lint": lint, "docs": docs, "wheel": wheel}
    with_arguments = {"test": test, "vignettes": vignettes, "oldest": oldest}
    if name in with_arguments:
        with_arguments[name](*arguments)
    elif name in plain and not arguments:
        plain[name]()
    elif name in ("-h", "--help"):
        print(__doc__)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
