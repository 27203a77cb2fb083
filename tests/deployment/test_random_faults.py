import shutil

import pytest

from benchmarks.service import faults
from benchmarks.service.cluster import postgres_programs


@pytest.mark.slow
@pytest.mark.skipif(
    not (postgres_programs() and shutil.which("redis-server")),
    reason="install the servers of PostgreSQL and Redis",
)
def test_a_few_faults_of_the_benchmark_break_no_promise():
    kills = [
        f for f in faults.plan(seed=1, n_rounds=1) if f.action == "kill" and f.target != "worker"
    ]
    outcome = faults.run([fault._replace(delay=2) for fault in kills])
    assert outcome.violations == dict.fromkeys(outcome.violations, 0)
    assert outcome.counts["Uploads accepted"] and outcome.counts["Jobs that succeeded"]
