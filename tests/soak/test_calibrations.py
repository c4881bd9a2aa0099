"""Seeded campaigns of every kind, single and mixed. They give the figures in docs/science.md."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from support import trials

SEEDS = 28  # for each single kind: four under each of five climates and two measured months
MIXED = 84
CURABLE = ["clean", "offsets", "chiller", "recoat", "summer_time"]


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_no_campaign_is_confidently_wrong(shared):
    jobs = [((kind,), seed, shared) for kind in trials.KINDS for seed in range(SEEDS)]
    for seed in range(MIXED):
        kinds = np.random.default_rng(seed).choice(list(trials.KINDS)[1:], 2 + seed % 2, False)
        jobs.append((tuple(kinds), seed, shared))
    with ProcessPoolExecutor(2) as workers:
        table = pd.DataFrame(workers.map(trials.trial, *zip(*jobs, strict=True), chunksize=4))
    table["good"], table["unfit"] = table["verdict"] == "good", table["verdict"] == "unfit"
    usable = table[~table["unfit"]].groupby("kind", sort=False)
    summary = table.groupby("kind", sort=False)[["good", "unfit", "wrong"]].sum()
    summary = summary.join(usable[["raw", "rmse", "informed", "median_u"]].median())
    print(f"\n{len(table)} campaigns")
    print(
        summary.join(usable["beam"].agg(["median", "max"]))
        .join(usable["covered"].min())
        .round(2)
        .to_string()
    )

    assert not (table["wrong"] & table["good"]).any()
    clean, curable = table[table["kind"] == "clean"], table[table["kind"].isin(CURABLE)]
    assert clean["good"].mean() >= 0.95 and clean["median_u"].median() < 15
    assert (curable["rmse"] <= 1.3 * curable["informed"] + 0.5).all()
    assert (curable["beam"] < 1).all()
