"""Each way of installing gives a `melo` that works outside the checkout.

Nothing is downloaded: the declared dependencies, and no others, are linked from the tests' own
environment into a new one.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from harness.processes import ROOT, environment
from melo_service.examples import load_examples
from tests.support.service import ColdService

SOURCES = ("pyproject.toml", "README.md", ".gitignore", "melo_engine", "service")
PACKAGES = ("melo_engine", "melo_service")
IMPORT_EVERY_MODULE = """
import importlib, pkgutil, melo_engine, melo_service
for package in (melo_engine, melo_service):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def package_files(folder):
    files = (file for package in PACKAGES for file in (folder / package).rglob("*"))
    return {f.relative_to(folder) for f in files if f.is_file() and "__pycache__" not in f.parts}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


def runtime_distributions():
    """The names of what pyproject.toml requires, directly or not."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pending, seen = [(text, "") for text in project["dependencies"]], set()
    while pending:
        text, extra = pending.pop()
        needed = Requirement(text)
        if not needed.marker or needed.marker.evaluate({"extra": extra}):
            for key in {(canonicalize_name(needed.name), e) for e in ("", *needed.extras)} - seen:
                seen.add(key)
                pending += [(text, key[1]) for text in distribution(needed.name).requires or []]
    return {name for name, _ in seen}


def install(requirement, source, folder):
    """The new environment's `melo` command, and the options to run it with.

    Every way must install the same files, so that one thorough run speaks for them all.
    """
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--target", site]
    run(sys.executable, "-m", "pip", "install", *options, requirement, cwd=source)
    assert package_files(site) == package_files(source) | package_files(source / "service")
    for found in map(distribution, runtime_distributions()):
        for name in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(found.locate_file(name))
    env = {name: value for name, value in environment().items() if name != "PYTHONPATH"}
    return [folder / "bin/python", site / "bin/melo"], {"env": env, "cwd": folder}


def test_make_run_installs_all_that_is_required():
    pinned = re.findall(r"^([\w.-]+)==", (ROOT / "requirements/runtime.txt").read_text(), re.M)
    assert runtime_distributions() <= set(pinned)


def test_pip_install_from_the_folder(source, tmp_path):
    command, options = install(".", source, tmp_path / "venv")
    assert "serve" in run(*command, "--help", **options)


def test_a_wheel_runs_the_whole_service(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    command, options = install(wheel, source, tmp_path / "venv")
    (options["cwd"] / "service.py").write_text("raise SystemExit('a module of the user')")
    # The modules that it compiles then serve every process of the service.
    writing = options["env"] | {"PYTHONDONTWRITEBYTECODE": ""}
    run(command[0], "-c", IMPORT_EVERY_MODULE, **options | {"env": writing})
    assert run(*command, "--version", **options).startswith("melo ")
    with ColdService(tmp_path, command=command, options=options) as service:
        operation = service.client.get("/openapi.json").json()["paths"]["/estimate"]["post"]
        examples = operation["requestBody"]["content"]["application/json"]["examples"]
        assert list(examples) == list(load_examples())
        job_id = service.submit(load_examples()["challenger"].request)
        assert service.result(job_id)["estimates"]
        assert service.client.get(f"/jobs/{job_id}/report").status_code == 200


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_pip_install_from_a_git_url(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        run("git", *identity, *arguments, cwd=source)
    command, options = install(f"git+{source.as_uri()}", source, tmp_path / "venv")
    assert "serve" in run(*command, "--help", **options)
