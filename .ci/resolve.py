"""Check that the README's installs resolve on each system, with nothing to compile."""

import itertools
import os
import subprocess
import sys
import tomllib

SYSTEMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-manylinux_2_36")
PYTHONS = ("3.11.2", "3.12.0")  # Debian 12 has 3.11.2
PURE_PYTHON = {"esprima", "minisom"}  # these have no wheel, and need no compiler
COMPILED = {("x86_64-pc-windows-msvc", "3.12.0"): {"pywinhook"}}  # the README says so


def without_wheels(system: str, python: str) -> set[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "pyproject.toml"]
    command += ["--all-extras", "-c", "constraints.txt", "--format", "pylock.toml"]
    command += ["--python-platform", system, "--python-version", python]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    lock = tomllib.loads(subprocess.check_output(command, env=environment, encoding="utf-8"))
    return {package["name"] for package in lock["packages"] if not package.get("wheels")}


def main() -> None:
    for system, python in itertools.product(SYSTEMS, PYTHONS):
        what = f"The install on {system} with Python {python}"
        allowed = PURE_PYTHON | COMPILED.get((system, python), set())
        if unbuilt := without_wheels(system, python) - allowed:
            sys.exit(f"{what} has no wheel for {', '.join(sorted(unbuilt))}.")
        print(f"{what} resolves.")


if __name__ == "__main__":
    main()
