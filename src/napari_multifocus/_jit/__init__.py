"""How kernels are compiled and cached, their SIMD vectors and their memory. No images here."""
