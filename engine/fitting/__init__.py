"""The search for the kernel, its parameters and each station's weight."""
