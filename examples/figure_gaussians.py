"""The paper's two Gaussians at 0.25 and 0.75, with beta = 48."""

import numpy as np

from paper_models import GAUSSIANS, band_figure, write

OMEGA, WIDTHS = np.linspace(0, 1.2, 241), (0.05, 0.075, 0.1)

if __name__ == "__main__":
    write(band_figure(GAUSSIANS, OMEGA, WIDTHS), "gaussians.png")
