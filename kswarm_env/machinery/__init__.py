"""What makes the kernels fast and repeatable: compiling, threads, SIMD, random streams. No physics."""
