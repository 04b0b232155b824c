"""Generate LLVM vector code for a step, compile it, and cache it."""
