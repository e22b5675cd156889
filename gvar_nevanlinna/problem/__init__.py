"""What every engine is given: linear functionals of one density, grids and solvers."""
