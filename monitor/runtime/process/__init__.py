"""The monitor as a process: its memory, kernels, data folder, signals and service manager."""
