"""The benchmarks of the quantum kinetic level, one after the other."""

from tests.benchmarks import bandwidth, scaling, speed

for benchmark in (speed, bandwidth, scaling):
    print(f"\n{benchmark.__doc__.splitlines()[0]}")
    benchmark.main()
