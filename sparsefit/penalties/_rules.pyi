from numpy.typing import ArrayLike

from sparsefit._arrays import Floats

class Rule:
    convex: bool
    selects: bool
    flat: bool
    def total(self, t: float, a: float) -> float: ...
    def threshold(self, z: ArrayLike, t: float) -> Floats: ...
    def slopes(self, thresholds: Floats, norms: Floats) -> Floats: ...

class PowerRule(Rule):
    def __init__(self, nu: float) -> None: ...

class JamesSteinRule(Rule):
    def __init__(self, s: float) -> None: ...

class ElasticRule(Rule):
    def __init__(self, l1: float, l2: float) -> None: ...
