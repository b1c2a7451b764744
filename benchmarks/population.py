"""A made-up population in age groups. It describes no real place or disease."""

import numpy as np


def population(groups: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's share, the share of its infectious who need a bed, and contacts with spectral radius 1."""
    age = (np.arange(groups) + 0.5) * 80 / groups
    share = 1 / (1 + np.exp((age - 75) / 10))
    share /= share.sum()
    gap = np.abs(age[:, None] - age)
    activity = 0.4 + np.exp(-(((age - 25) / 25) ** 2))
    mixing = 0.3 + 2 * np.exp(-((gap / 8) ** 2)) + 0.6 * np.exp(-(((gap - 28) / 8) ** 2))
    contacts = np.outer(activity, activity * share) * mixing
    return share, 0.001 * np.exp(age / 14), contacts / np.abs(np.linalg.eigvals(contacts)).max()
