"""All that depends on LLVM, Numba's internals or the operating system."""
