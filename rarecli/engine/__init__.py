"""Run compiled kernels on populations of paths: the SIMD lanes, their driver and the Simulator."""
