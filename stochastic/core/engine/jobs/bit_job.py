"""A `Job` of bits as the sampler takes it: with its runner, and its trial on a GPU."""

from stochastic.core.engine.guard import trusted_backend
from stochastic.core.engine.jobs.any_job import ProgramJob
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.program.backend import Backend


class BitJob(Job, ProgramJob):
    """Counts the ones in each output of a plan."""

    def runner(self, backend: Backend, threads: int = 1) -> Runner:
        return Runner(self, backend, threads)

    def tried(self, backend: Backend, may_change: bool) -> Backend:
        return trusted_backend(self, backend, may_change)

    def cheap_stop(self, stop: int) -> int:
        # Finding a segment's patches costs as much as counting it, so one worker should do both.
        if not self.encoding.has_exact_counts:
            return stop
        return self.segment((stop - 1) // self.replicates, 0).stop * self.replicates
