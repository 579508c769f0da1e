"""Installs programs that Debian lacks from conda-forge: conda_forge.py FOLDER SPEC...

It uses rattler, the conda project's own installer, so that neither conda nor micromamba is needed.
"""

import asyncio
import os
import sys
from pathlib import Path

import rattler


async def install(folder: Path, specs: list[str]) -> None:
    packages = await rattler.solve(["conda-forge"], specs, virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(packages, target_prefix=folder.resolve(), show_progress=False)


if __name__ == "__main__":
    asyncio.run(install(Path(sys.argv[1]), sys.argv[2:]))
    # The work is done. Rattler's threads are still running, and can crash the interpreter while it shuts down.
    os._exit(0)
