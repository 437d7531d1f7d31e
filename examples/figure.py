"""Draw the manual's figures into the current folder."""

import matplotlib.pyplot as plt

import sparsefit as sf


def prostate():
    fit = sf.sbite("lpsa ~ .", sf.datasets.load_prostate())
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    fit.plot("criterion", left).set_title("SURE chooses lam and nu")
    fit.plot("path", right).set_title(f"The coefficients at nu = {fit.nu:g}")
    return figure


def ozone():
    data = sf.datasets.load_ozone()
    fit = sf.autofit("O3 ~ .", data.drop(data.index[::5]))
    return fit.plot("components", terms=["temp", "doy", "dpg"])[0].figure


if __name__ == "__main__":
    for draw in prostate, ozone:
        draw().savefig(f"{draw.__name__}.png", dpi=100)
        print(f"Wrote {draw.__name__}.png")
