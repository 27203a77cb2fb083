"""The worker process. The supervisor starts it, with a name and a pipe as standard output."""

import sys

from trellis_hmm.worker.pool import run_pool

if __name__ == "__main__":
    run_pool(sys.argv[1])
