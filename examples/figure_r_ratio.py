"""The paper's R-ratio, with beta = 96 and the rho at 0.25."""

import numpy as np

from paper_models import R_RATIO, band_figure, write

OMEGA, WIDTHS = np.linspace(0, 0.6, 301), (0.015, 0.025, 0.05)

if __name__ == "__main__":
    write(band_figure(R_RATIO, OMEGA, WIDTHS), "r_ratio.png")
