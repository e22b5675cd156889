"""Values under the assumption `Physical`: kernels applied to the densities that are drawn."""
