"""Install the wheel, the sdist and the last commit's git URL, and check each install.

The first two are those that `make wheel` left in dist/. Each goes into an empty
environment outside the checkout, with no extras.
"""

import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[1]


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def check_install(source: str | Path) -> None:
    print(f"Installing {source}", flush=True)
    with TemporaryDirectory() as folder:
        venv.create(folder, symlinks=True)
        python = Path(folder, "bin", "python")
        pip = [sys.executable, "-m", "pip", "--python", python]
        run(*pip, "install", "-q", "--no-compile", source)
        run(python, "-I", CHECKOUT / "tools" / "check_package.py")


if __name__ == "__main__":
    (wheel,), (sdist,) = CHECKOUT.glob("dist/*.whl"), CHECKOUT.glob("dist/*.tar.gz")
    for source in (wheel, sdist, f"git+{CHECKOUT.as_uri()}"):
        check_install(source)
