"""Draw the README's figure: how `sbite` chose its model of the prostate data."""

import matplotlib.pyplot as plt

import sparsefit as sf

fit = sf.sbite("lpsa ~ .", sf.datasets.load_prostate())
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
fit.plot("criterion", left).set_title("SURE chooses lam and nu")
fit.plot("path", right).set_title(f"The coefficients at nu = {fit.nu:g}")
figure.savefig("prostate.png", dpi=100)
print("Wrote prostate.png")
