"""Save a model of each kind into tests/stored/, with the answers that it gives now.

The folder is named for the format, and is never replaced:
tests/results/test_model_file.py holds every later release to it.
"""

import json

import numpy as np
import pandas as pd
from store_results import STORED, TERMS, columns

import sparsefit as sf
from sparsefit.results.model_file import FORMAT

if __name__ == "__main__":
    table, ridge = pd.DataFrame(columns()), {"lam": 0.1, "l1_ratio": 0}
    new = table[:5].assign(**{name: table[name][:5] / 2 for name in "xuvwtz"})
    interval = {"interval": "prediction", "level": 0.8}
    counts = "count ~ x + C(g, Sum) + offset(np.log(weight))"
    survival = "Surv(weight, count > 1) ~ x + strata(g)"
    fits = {
        "linear": (sf.elastic_net(f"y ~ x * g + {TERMS}", table, **ridge), interval),
        "curves": (sf.sramlet("y ~ x + g + u", table), interval),
        "autofit": (sf.autofit("y ~ x + g + u", table), interval),
        "counts": (sf.sbite(counts, table, family="negativebinomial"), interval),
        "classes": (sf.elastic_net("g ~ x + y", table, family="multinomial"), {}),
        "survival": (
            sf.elastic_net(survival, table, family="cox", **ridge),
            {"which": "survival", "times": [1.2, 1.6]},
        ),
    }
    (folder := STORED / f"models{FORMAT}").mkdir()
    answers = {}
    for name, (fit, options) in fits.items():
        fit.save(folder / f"{name}.json")
        answers[name] = options, np.asarray(fit.predict(new, **options)).tolist()
    content = {"rows": new.to_dict("list"), "answers": answers}
    (folder / "answers.json").write_text(json.dumps(content) + "\n")
    print(f"Wrote {folder}")
