"""A short cut through Numba for plain loops: straight from a function's syntax tree to LLVM code.

Numba analyses, types and lowers every small method apart, and leaves LLVM to inline them and to find out
which shapes and flags are constant. That takes seconds a kernel. Here one pass inlines as it reads, and never
sees a branch that a constant rules out. Arithmetic keeps Numba's own types and implementations. Whatever is
more than numbers, indexing and loops is left to Numba, one function at a time.
"""
