"""Every use of Numba's internals, LLVM and SIMD, and the kernel cache."""
