from dataclasses import dataclass
from joblib import Parallel, delayed
@dataclass
class Work:
    n_threads: int | None
    verbose: int
    def map(self, f, shared, tasks, label):
        return Parallel(self.n_threads, prefer="threads")(delayed(f)(shared, *t()) for t in tasks)
