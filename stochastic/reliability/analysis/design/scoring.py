"""Finds the reliability of every design, by solving them all or by sampling them all.

The models of the designs go in, and the judge's result comes out. What is done so far is kept, so that Ctrl-C still
gives a result, and a checkpoint lets the work go on later.
"""

from stochastic.core.engine.sampler import Sampler
from stochastic.core.progress import report_progress
from stochastic.reliability.analysis.design.figures import Evaluator
from stochastic.reliability.analysis.design.goal import Odds, Variant
from stochastic.reliability.analysis.design.judge import Judge
from stochastic.reliability.analysis.design.result import DesignResult
from stochastic.reliability.analysis.design.sampled import Samples
from stochastic.reliability.analysis.figure import INSTANT
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.model.wiring import Wiring


class Scoring:
    def __init__(self, variants: list[Variant], judge: Judge, sampler: Sampler) -> None:
        self._variants, self._judge, self._sampler = variants, judge, sampler
        self._solved: dict[Variant, Odds] = {}
        self._samples: Samples | None = None

    def solve(self, seconds: float) -> DesignResult:
        """Solves each design that the checkpoint lacks. Raises `Unsolved` where one takes more than the seconds."""
        evaluator, checkpoint, count = Evaluator(seconds), self._sampler.checkpoint, len(self._variants)
        for number, variant in enumerate(self._variants):
            report_progress(f"solving design {number + 1:,} of {count:,}", number / count)
            key = f"exact:{number}"
            if checkpoint and (saved := checkpoint.get(key)):
                self._solved[variant] = Odds(*saved)
                continue
            odds = self._solved[variant] = evaluator.odds(variant)
            if checkpoint:
                checkpoint.put(key, list(odds) if variant.has_mttf else [odds.works, odds.fails])
        return self._judge.exact(self._solved)

    def sample(self) -> DesignResult:
        self._samples = Samples(self._sampler, self._variants)
        self._samples.count()
        return self._judge.sampled(self._samples)

    def so_far(self) -> DesignResult | None:
        """The result for the designs that have been scored, if there are any."""
        if self._samples is None:
            return self._judge.exact(self._solved) if self._solved else None
        self._samples.paired = False  # comparing designs position by position takes further sampling
        return self._judge.sampled(self._samples) if self._samples.tallies else None


def checkpoint_problem(variants: list[Variant]) -> str:
    """The text by which a checkpoint knows these designs. Stored checkpoints rely on its exact form."""
    models = [fingerprint(Wiring(each.model), [each.time], each.level) for each in variants]
    figures = [f"{each.figure} {each.has_mttf}" for each in variants if each.figure != INSTANT or each.has_mttf]
    return "".join(["design", *models, *figures])
