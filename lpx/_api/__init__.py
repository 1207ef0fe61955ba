"""The entry points, and what they share: settings, batching and progress.

It joins the solver to the machinery, and may import anything but the command line and the plots.
"""
