"""run.py's own logic, with the installer and the commands replaced by a recorder."""

import sys

import pytest

import run


@pytest.fixture
def installs(tmp_path, monkeypatch):
    """The targets that pip is asked to install, for a project in a temporary folder."""
    targets = []
    (tmp_path / "pyproject.toml").write_text("first")
    monkeypatch.setenv("MIXEDSCORE_VENV", str(tmp_path))
    monkeypatch.setattr(run, "PYPROJECT", tmp_path / "pyproject.toml")
    monkeypatch.setattr(run, "create_environment", run.interpreter)
    monkeypatch.setattr(run, "pip", lambda *arguments: targets.append(arguments[-1]))
    return targets


def test_an_environment_is_installed_only_when_it_lacks_something(installs):
    for extra in ["", "", "[dev]", "[test]", ""]:
        run.prepare(extra)
    assert installs == [".", ".[dev]"]
    run.PYPROJECT.write_text("second")
    run.prepare("[test]")
    assert installs == [".", ".[dev]", ".[test]"]


def test_a_failed_install_is_tried_again(installs, monkeypatch):
    with monkeypatch.context() as offline:
        offline.setattr(run, "pip", lambda *arguments: sys.exit(1))
        with pytest.raises(SystemExit):
            run.prepare("")
    run.prepare("")
    assert installs == ["."]


def test_a_failing_command_ends_the_script_with_its_status():
    with pytest.raises(SystemExit) as stop:
        run.run(sys.executable, "-c", "raise SystemExit(3)")
    assert stop.value.code == 3


def test_lowest_versions_come_from_the_lower_bounds():
    pyproject = """
        [project]
        name = "ours"
        dependencies = ["a>=1.2"]
        [project.optional-dependencies]
        test = ["ours[plot]", "b[more]>=3,<5"]
        dev = ["checker~=1.0"]
    """
    assert run.lowest_versions(pyproject) == ["a==1.2", "b[more]==3,<5"]
    with pytest.raises(SystemExit, match="Give 'a' a lower bound"):
        run.lowest_versions(pyproject.replace("a>=1.2", "a"))


def test_every_requirement_has_a_lower_bound():
    pins = run.lowest_versions(run.PYPROJECT.read_text(encoding="utf-8"))
    assert any(pin.startswith("numpy==") for pin in pins)


@pytest.mark.parametrize("arguments", [[], ["tests"], ["example", "more"]])
def test_a_wrong_command_shows_the_right_ones(arguments):
    with pytest.raises(SystemExit, match="python run.py example"):
        run.main(*arguments)
