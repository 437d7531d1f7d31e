"""Install the last commit as a wheel, an sdist and a git URL, and check each install.

Each goes into an empty environment outside the checkout, with no extras.
"""

import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[1]


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def check_install(source: str | Path, clone: Path) -> None:
    print(f"Installing {source}", flush=True)
    with TemporaryDirectory() as folder:
        venv.create(folder, symlinks=True)
        python = Path(folder, "bin", "python")
        pip = [sys.executable, "-m", "pip", "--python", python]
        run(*pip, "install", "-q", "--no-compile", source)
        run(python, "-I", clone / "tools" / "check_package.py")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        clone, dist = Path(scratch, "clone"), Path(scratch, "dist")
        run("git", "clone", "-q", CHECKOUT, clone)
        run(sys.executable, "-m", "build", "-q", "--outdir", dist, clone)
        (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")
        for source in (wheel, sdist, f"git+{clone.as_uri()}"):
            check_install(source, clone)
