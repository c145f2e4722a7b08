"""What makes the kernels fast and repeatable: compiling, threads, SIMD lanes, random streams. No physics."""
