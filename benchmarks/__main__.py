"""Print the figures of docs/performance.md, and redraw its plot."""

from importlib import import_module

from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    for name in ("solvers", "norms", "simulation", "learning", "small", "logs", "start", "bound"):
        print(f"\n## {name}\n", flush=True)
        benchmark = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            benchmark.main()
