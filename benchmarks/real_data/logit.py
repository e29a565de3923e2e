"""The logit beside xlogit's, on its real panel of electricity suppliers: python -m benchmarks.real_data.logit PATH

The data card is datasets/electricity.md. Both fit all but each person's last two choices, and then predict those.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax
from xlogit import MixedLogit

import zoo
from benchmarks import fits
from benchmarks.results import Tables, publish
from zoo import logit
from zoo.results.posterior import SAMPLE

_TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]
_KEYS = {"household": "id", "occasion": "chid", "alternative": "alt", "chosen": "choice"}
_SUPPLIERS = 4
_DRAWS = 1500  # of xlogit's simulated likelihood
_TASTES = 50_000  # from its population, which are weighted by each person's fitted choices


def _their_chances(theirs: MixedLogit, known: pd.DataFrame, held: pd.DataFrame) -> np.ndarray:
    """Of each held-out row, given that person's other choices (Train 2009, chapter 11)."""
    means, scales = np.split(theirs.coeff_, 2)
    tastes = means + scales * np.random.default_rng(0).normal(size=(_TASTES, len(means)))

    def log_chances(rows: pd.DataFrame) -> np.ndarray:
        worth = (rows[_TERMS].to_numpy() @ tastes.T).reshape(-1, _SUPPLIERS, _TASTES)
        return log_softmax(worth, axis=1).reshape(len(rows), -1)

    chances = []
    for person, rows in held.groupby("id", sort=False):
        earlier = known[known["id"] == person]
        chances.append(np.exp(log_chances(rows)) @ softmax(earlier["choice"].to_numpy() @ log_chances(earlier)))
    return np.concatenate(chances)


def compared(table: pd.DataFrame) -> Tables:
    is_held = table["chid"] > table.groupby("id")["chid"].transform("max") - 2
    known, held = table[~is_held], table[is_held]
    data = logit.read(known, " + ".join(_TERMS), **_KEYS)
    ours = {
        "choicezoo, independent tastes": fits.fitted("independent", logit.model, data, correlated=False),
        "choicezoo, the default": fits.fitted("default", logit.model, data),
    }
    theirs = MixedLogit()
    columns = known[_TERMS], known["choice"], _TERMS, known["alt"], known["chid"]
    theirs.fit(*columns, dict.fromkeys(_TERMS, "n"), panels=known["id"], n_draws=_DRAWS, batch_size=250, verbose=0)
    print(f"xlogit {'converged' if theirs.convergence else 'has NOT converged'}", flush=True)

    means = next(iter(ours.values()))["posterior"]["taste_mean"]
    rows = pd.DataFrame({"Term": _TERMS, "Our mean": means.mean(SAMPLE), "Its SD": means.std(SAMPLE)})
    rows["xlogit's"] = theirs.coeff_[: len(_TERMS)]
    rows["Gap in SDs"] = (rows["Our mean"] - rows["xlogit's"]) / rows["Its SD"]
    yield "logit_means", rows.to_dict("records")

    chances = {"xlogit": _their_chances(theirs, known, held)}
    for name, fit in ours.items():
        chances[name] = zoo.predict(fit, held, expected=True, draws=4000)["chosen"].mean(SAMPLE).values
    is_chosen = held["choice"].to_numpy() == 1
    scores = pd.DataFrame({name: np.log(each[is_chosen]) for name, each in chances.items()})
    gains = scores.sub(scores["xlogit"], axis=0).groupby(held["id"].to_numpy()[is_chosen]).sum()
    yield (
        "logit_held_out",
        [
            {
                "Model": name,
                "Held-out log score": scores[name].sum(),
                "Gain over xlogit (SE)": f"{gains[name].sum():.1f} ({gains[name].std() * len(gains) ** 0.5:.1f})",
                "Right": fits.count(
                    each.reshape(-1, _SUPPLIERS).argmax(axis=1) == is_chosen.reshape(-1, _SUPPLIERS).argmax(axis=1)
                ),
                "Converged": zoo.diagnose(ours[name]).ok if name in ours else bool(theirs.convergence),
            }
            for name, each in chances.items()
        ],
    )


if __name__ == "__main__":
    publish(compared(pd.read_csv(sys.argv[1])), "PATH")
