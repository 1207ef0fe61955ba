"""The kernel on NVIDIA's GPUs, for any library's arrays. It may import `numpy` and `portable`."""
