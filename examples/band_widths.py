"""How much the lens and the default bosonic map narrow the paper's band, on its own examples."""

import numpy as np

from paper_models import GAUSSIANS, R_RATIO

POINTS = np.linspace(0.01, 1, 100) + 0.1j


def width(model, statistics, **options):
    band = model.interpolant(statistics, **options).wertevorrat(POINTS)
    return band.upper - band.lower


if __name__ == "__main__":
    for name, model in (("Gaussians", GAUSSIANS), ("R-ratio", R_RATIO)):
        boson = width(model, "boson")
        ratios = {
            "fermion, lens over disc": width(model, "fermion")
            / width(model, "fermion", symmetric=False),
            "boson, lens over disc": boson / width(model, "boson", symmetric=False),
            "boson, default over the paper's map": boson / width(model, "boson", boson_map="sqrt"),
        }
        for title, ratio in ratios.items():
            print(f"{name}, {title}: median {np.median(ratio):.3f}, least {ratio.min():.3f}")
