"""The paper's three poles at 0.2, 0.5 and 0.8, with beta = 64."""

import numpy as np

from paper_models import THREE_POLES, band_figure, write

OMEGA, WIDTHS = np.linspace(0, 1, 401), (0.025, 0.05, 0.1)

if __name__ == "__main__":
    write(band_figure(THREE_POLES, OMEGA, WIDTHS), "three_poles.png")
