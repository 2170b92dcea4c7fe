"""Each way of installing gives a `melo` that works outside the checkout.

Dependencies come from the tests' own environment, so nothing is downloaded.
"""

import json
import shutil
import subprocess
import sys

import pytest

from service.examples import load_examples
from tests.support.processes import ROOT, environment
from tests.support.service import Service

SOURCES = ("pyproject.toml", "README.md", ".gitignore", "melo_engine", "service")
PACKAGES = ("melo_engine", "service")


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


def install(requirement, source, target):
    options = [
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--no-compile",
        "--target",
        target,
    ]
    run(sys.executable, "-m", "pip", "install", *options, requirement, cwd=source)
    assert package_files(target) == package_files(source)
    options = {"env": environment() | {"PYTHONPATH": str(target)}, "cwd": target.parent}
    where = run(sys.executable, "-c", "import service; print(service.__file__)", **options)
    assert where.startswith(str(target))
    return target / "bin/melo", options


def test_pip_install_from_the_folder(source, tmp_path):
    command, options = install(".", source, tmp_path / "site")
    document = json.loads(run(command, "openapi", **options))
    body = document["paths"]["/estimate"]["post"]["requestBody"]["content"]["application/json"]
    assert list(body["examples"]) == list(load_examples())


def test_a_wheel_runs_the_whole_service(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    command, options = install(wheel, source, tmp_path / "site")
    with Service(tmp_path, command=[command], options=options) as service:
        assert service.estimate(load_examples()["challenger"].request)["estimates"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_pip_install_from_a_git_url(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        run("git", *identity, *arguments, cwd=source)
    command, options = install(f"git+{source.as_uri()}", source, tmp_path / "site")
    assert run(command, "--version", **options).startswith("melo ")
