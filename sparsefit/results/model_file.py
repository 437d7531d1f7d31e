"""The model file: a predictor as JSON. docs/model-file.md has the schema.

Its fields are those of `Spec`, `Predictor` and `Summary`. To change one, raise `FORMAT`
and convert the older content in `load`.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sparsefit._json as _json
from sparsefit._arrays import Floats
from sparsefit._storage import State
from sparsefit.families import FAMILIES
from sparsefit.formula.operations import import_spec
from sparsefit.formula.unseen import opened
from sparsefit.results.intervals import Intervals
from sparsefit.results.model import Model
from sparsefit.results.predictor import Predictor
from sparsefit.results.summary import Summary

KIND, FORMAT = "sparsefit model", 1


class LoadedModel(Model):
    """A model that `load` has read. It predicts as the fit did, and has no rows."""

    def __init__(self, content: State) -> None:
        self._content, spec = content, import_spec(content["formula"])
        family = type(FAMILIES[content["family"]])(**content["family_state"])
        self._predictor = model = Predictor(spec, family, **content["predictor"])
        states = [fold["predictor"] for fold in content["folds"]]
        self._folds = [Predictor(spec, family, **s) if s else None for s in states]
        self._errors = [np.array(fold["errors"], float) for fold in content["folds"]]
        if not all(e.ndim == 1 and e.size and (e >= 0).all() for e in self._errors):
            raise ValueError("the folds' errors must be lists of sizes")
        for each in filter(None, [model, *self._folds]):
            _check(each)
        opened(spec, self._shares, average=True)
        if not _json.is_a(self.summary(), Summary):
            raise ValueError("its summary is not text.")

    @property
    def params(self) -> Any:
        """The coefficients on the data's own scale, if no term has a curve."""
        return self._predictor.params

    def summary(self) -> Summary:
        """The fit's report, as it was when it was saved."""
        own = self._content["summary"]
        tables = {k: _frame(own[k]) for k in ("table", "digest") if own[k] is not None}
        texts = {"facts": dict(own["facts"]), "notes": tuple(own["notes"])}
        return Summary(**own | tables | texts)

    def __repr__(self) -> str:
        spec = self._predictor.spec
        share = f"{len(self.selected):,} of {len(spec.terms):,} terms"
        return f"<loaded model of {spec.response}: {share}. See summary().>"

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedModel, (self._content,)

    @property
    def _intervals(self) -> Intervals:
        if not self._errors:
            raise ValueError(
                "This file has no prediction intervals, since the model could not be "
                "fitted on folds of its rows. The fit's own predict() says why."
            )
        return Intervals(self._folds, self._errors)

    @property
    def _shares(self) -> dict[int, Floats]:
        return {atom: np.array(each, float) for atom, each in self._content["shares"]}

    def _on_own_rows(self, model: Predictor, which: str, times: Any) -> Any:
        raise ValueError("A model file has no rows of its own. Pass data.")


def save(
    path: Any, model: Model, formula: State, folds: Intervals | None, summary: Summary
) -> None:
    """The work of `Result.save`. `formula` comes from `export_spec`."""
    predictor = model._predictor
    pairs = zip(folds.models, folds.errors, strict=True) if folds else ()
    content = {
        "family": predictor.family.name,
        "family_state": predictor.family.state,
        "formula": formula,
        "predictor": _packed(predictor),
        "shares": [[atom, each.tolist()] for atom, each in model._shares.items()],
        "folds": [
            {"predictor": each and _packed(each), "errors": errors.tolist()}
            for each, errors in pairs
        ],
        "summary": vars(summary)
        | {"facts": list(map(list, summary.facts.items()))}
        | {"table": _split(summary.table), "digest": _split(summary.digest)},
    }
    body = _json.encode(content)
    head = {"kind": KIND, "format": FORMAT, "sha256": _json.checksum(body)}
    _json.write_whole(path, _json.dumps(head | {"model": body}) + "\n")


def load(path: Any) -> LoadedModel:
    """Read a model that a result's `save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    LoadedModel
        It has the fit's `predict`, `params`, `selected` and `summary`.

    Examples
    --------
    >>> import tempfile
    >>> import sparsefit as sf
    >>> fit = sf.sbite("lpsa ~ .", sf.datasets.load_prostate())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.json")
    ...     sf.load(f"{folder}/model.json").selected == fit.selected
    True
    """
    raw, again = Path(path).read_bytes(), "Copy it again, or save the fit again."
    try:
        file = json.loads(raw)
        is_ours = isinstance(file, dict) and file.get("kind") == KIND
        seal = is_ours and _json.checksum(file.get("model"))
    except (ValueError, RecursionError) as error:
        if raw.startswith(b"\x80"):
            again = "It looks like a pickle, which pickle.load opens."
        raise ValueError(
            f"{path} is cut short, or is not a model file ({error}). {again}"
        ) from None
    if not is_ours:
        raise ValueError(f"{path} is JSON, but not a model file that save() wrote.")
    if type(version := file.get("format")) is int and version > FORMAT:
        raise ValueError(
            f"{path} is in format {version}, and this release reads format {FORMAT}. "
            "Upgrade sparsefit to open it."
        )
    if type(version) is not int or version < 1 or file.get("sha256") != seal:
        raise ValueError(f"{path} was edited or damaged after it was saved. {again}")
    try:
        return LoadedModel(_json.decode(file["model"]))
    except Exception as error:  # Whatever the content is, it is not to be trusted.
        reason = f"{error!r} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} holds no valid model: {reason}") from error


def _check(model: Predictor) -> None:
    """Raise unless the numbers are finite, and have the shapes that the terms need."""
    spec, classes = model.spec, np.shape(model.intercept)
    used = [name for each in spec.encoding.factors.values() for name in each.variables]
    names = list(dict.fromkeys(spec.encoding.names + used))
    empty = pd.DataFrame(np.zeros((0, len(names))), columns=names)
    rows = spec.evaluate(empty, model.terms, with_offset=False)
    eta = model.linear(np.zeros((1, rows.matrix.shape[1])), None)
    model.labelled(model.family.mean(eta), pd.RangeIndex(1))
    if model.baseline is not None:
        model.family.survival(model.baseline, eta, model.baseline["strata"][:1], eta**2)
    if not (
        np.isfinite(eta).all()
        and model.slopes.shape == (len(model.columns), *classes)
        and eta.shape == (1, *classes)
        and (np.diff(model.terms) > 0).all()
        and set(model.curves) <= set(model.terms)
        and all((np.diff(knots) > 0).all() for knots, _ in model.curves.values())
    ):
        raise ValueError("a predictor's numbers do not suit its terms.")


def _packed(model: Predictor) -> State:
    """Its fields, less the knots inside a flat stretch of a curve."""
    curves = {}
    for term, (knots, values) in model.curves.items():
        moves = np.diff(values.reshape(len(values), -1), axis=0).any(axis=1)
        needed = np.r_[True, moves] | np.r_[moves, True]
        curves[term] = knots[needed], values[needed]
    return replace(model, curves=curves).pack()


def _split(table: pd.DataFrame | None) -> Any:
    return None if table is None else table.to_dict("split")


def _frame(parts: State) -> pd.DataFrame:
    return pd.DataFrame(parts["data"], parts["index"], parts["columns"])
