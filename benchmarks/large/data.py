"""The made-up numbers that a problem file and its shooting script share."""

from types import SimpleNamespace

import numpy as np

from benchmarks.population import population


def regions(count: int, groups: int) -> SimpleNamespace:
    random = np.random.default_rng(1)
    share, ages = random.uniform(0.5, 1.5, count), np.linspace(1.3, 0.7, groups)
    ages = np.round(ages / ages.sum(), 5)
    gap = np.abs(np.subtract.outer(np.arange(groups), np.arange(groups))) * 16 / groups
    activity = np.linspace(1.3, 0.6, groups)
    contacts = (0.3 + np.exp(-gap / 2)) * np.sqrt(np.outer(activity, activity)) * ages
    away = random.uniform(0, 1, (count, count)) * (1 - np.eye(count))
    return SimpleNamespace(
        share=np.round(share / share.sum(), 5),
        ages=ages,
        contacts=np.round(contacts / np.abs(np.linalg.eigvals(contacts)).max(), 5),
        travel=np.round(0.08 * away / away.sum(axis=1, keepdims=True) + 0.92 * np.eye(count), 5),
        R0=np.round(random.uniform(1.9, 2.6, count), 2),
        severe=np.round(0.0005 * np.exp(np.linspace(0, 4, groups)), 5),
        seed=np.round(10 ** random.uniform(-4, -2.7, count), 6),
        beds=np.round(random.uniform(25, 40, count)),
    )


def vaccines(groups: int) -> SimpleNamespace:
    share, severity, contacts = population(groups)
    return SimpleNamespace(N=6e7 * share, C=contacts, fatal=severity**2 + severity / 20)


def draws(count: int) -> SimpleNamespace:
    random, spreads = np.random.default_rng(1), {"R0": (2, 0.07), "sigma": (0.35, 0.12), "gamma": (0.2, 0.08)}
    return SimpleNamespace(
        **{
            name: np.round(median * np.exp(spread * random.standard_normal(count)), 5)
            for name, (median, spread) in spreads.items()
        }
    )
