"""Small public data sets. Sources and terms are in the README beside the files."""

from pathlib import Path

import pandas as pd

__all__ = [
    "load_galapagos",
    "load_hsb",
    "load_meatspec",
    "load_ozone",
    "load_prostate",
    "load_veteran",
]


def _read(name: str, index: str | None = None) -> pd.DataFrame:
    package = Path(__file__).parent
    installed, checkout = package / "_data", package.parent / "datasets"
    folder = installed if installed.is_dir() else checkout
    return pd.read_csv(folder / f"{name}.csv", index_col=index).copy()


def load_prostate() -> pd.DataFrame:
    """Log prostate-specific antigen, ``lpsa``, and eight clinical measures of 97 men.

    Examples
    --------
    >>> load_prostate().shape
    (97, 9)
    """
    return _read("prostate")


def load_meatspec() -> pd.DataFrame:
    """Percentage of ``fat`` and 100 near-infrared absorbances of 215 meat samples.

    Recorded on a Tecator Infratec Food and Feed Analyzer. Tecator asks that a
    publication name the instrument and the company, and that its permission note,
    which is installed with the data, go with any copy.

    Examples
    --------
    >>> load_meatspec().shape
    (215, 101)
    """
    return _read("meatspec")


def load_ozone() -> pd.DataFrame:
    """Ozone, ``O3``, and the weather on 330 days of 1976 in Los Angeles.

    Examples
    --------
    >>> load_ozone().shape
    (330, 10)
    """
    return _read("ozone")


def load_galapagos() -> pd.DataFrame:
    """Counts of plant ``Species`` and the geography of 30 islands, indexed by name.

    Examples
    --------
    >>> int(load_galapagos().loc["Baltra", "Species"])
    58
    """
    return _read("galapagos", index="Island")


def load_hsb() -> pd.DataFrame:
    """An ``id``, five factors and five test scores of 200 high school students.

    Examples
    --------
    >>> load_hsb().shape
    (200, 11)
    """
    return _read("hsb")


def load_veteran() -> pd.DataFrame:
    """Days survived, ``time``, by 137 men with lung cancer; ``status`` marks deaths.

    Examples
    --------
    >>> load_veteran().shape
    (137, 8)
    """
    return _read("veteran")
