"""How much does fertilizer add to a harvest? A regression on a CSV file with gaps.

The data are generated, not measured: `generate` made harvest.csv from the values in `TRUE`.
It needs the `pandas`, `arviz` and `plot` extras.

    python examples/regression.py [output.png]
"""

import argparse
from pathlib import Path
from typing import Any

import arviz
import numpy as np
import pandas as pd
from matplotlib import pyplot

from kakuritu import Table, mh_reify, observe, sample
from kakuritu.distributions import HalfNormal, Normal

DATA = Path(__file__).with_name("harvest.csv")
TRUE = {"base": 1.0, "fertilizer": 0.02, "rain": 0.004, "noise": 0.4}
PRIOR_SD = 10


def generate() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    plots = pd.DataFrame({"fertilizer": rng.integers(0, 150, 40)})
    plots["rain"] = rng.integers(300, 800, 40)
    mean = TRUE["base"] + TRUE["fertilizer"] * plots.fertilizer + TRUE["rain"] * plots.rain
    plots["tonnes"] = rng.normal(mean, TRUE["noise"]).round(2)
    plots = plots.convert_dtypes()
    plots.loc[[3, 17, 18, 31], "tonnes"] = plots.loc[[9, 25], "rain"] = pd.NA
    return plots


def load() -> pd.DataFrame:
    """A gap in what is observed can be skipped. A row with a gap in a predictor has to go."""
    return pd.read_csv(DATA).dropna(subset=["fertilizer", "rain"])


def predictors(fertilizer: Any, rain: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(1.0, fertilizer, rain))


def fit(plots: pd.DataFrame, samples: int = 4000) -> Table[dict[str, float]]:
    x, tonnes = predictors(plots.fertilizer, plots.rain), plots.tonnes

    def model() -> dict[str, float]:
        beta, noise = sample(Normal(0, PRIOR_SD), size=3), sample(HalfNormal(2))
        observe(Normal(x @ beta, noise), tonnes, missing="skip")
        return dict(zip(TRUE, [*beta.tolist(), noise], strict=True))

    return mh_reify(model, samples, seed=0)


def least_squares(plots: pd.DataFrame) -> np.ndarray:
    """With priors this wide, the means of the coefficients are all but these."""
    seen = plots.dropna()
    return np.linalg.lstsq(predictors(seen.fertilizer, seen.rain), seen.tonnes, rcond=None)[0]


def draw(plots: pd.DataFrame, table: Table[dict[str, float]], path: Path) -> None:
    """For a plot of land with average rain."""
    amounts, rain = np.linspace(0, 150, 31), plots.rain.mean()
    draws = pd.DataFrame(table.sample(4000, seed=0))
    means = draws[["base", "fertilizer", "rain"]].to_numpy() @ predictors(amounts, rain).T
    harvests = np.random.default_rng(0).normal(means, draws[["noise"]])
    figure, ax = pyplot.subplots(figsize=(6.5, 4), layout="constrained")
    for values, alpha, name in (harvests, 0.2, "one harvest"), (means, 0.5, "the mean"):
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        ax.fill_between(amounts, low, high, color="C0", alpha=alpha, lw=0, label=f"90%, of {name}")
    adjusted = plots.tonnes - draws.rain.mean() * (plots.rain - rain)
    ax.plot(plots.fertilizer, adjusted, "k.", label="generated data, adjusted for rain")
    ax.set(xlabel="fertilizer (kg a hectare)", ylabel="harvest (tonnes a hectare)")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def main(path: Path) -> None:
    plots = load()
    table = fit(plots)
    print(table)
    print("\nleast squares:", *(f"{x:.4g}" for x in least_squares(plots)), end="\n\n")
    print(arviz.summary(table.to_arviz(), kind="diagnostics"))
    draw(plots, table, path)
    print(f"\nThe predictions are in {path}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit a regression, and plot its predictions.")
    parser.add_argument("output", nargs="?", type=Path, default=Path("harvest.png"))
    main(parser.parse_args().output)
