"""Rewrites the posteriors that tests hold the sampler to: python -m benchmarks.references [MODEL ...]

Run it when a model or its default priors change on purpose, and never to let a speed-up pass.
"""

import sys

import zoo
from tests.small import MADE, REFERENCES, moments

if __name__ == "__main__":
    REFERENCES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or MADE:
        data, options = MADE[name]()
        fit = zoo.fit(getattr(zoo, name).model, data, seed=100, target_accept=0.9, progress=False, **options)
        print(name, repr(zoo.diagnose(fit)).partition("\n")[0], flush=True)
        moments(fit).to_csv(REFERENCES / f"{name}_simulated.csv", float_format="%.5g")
