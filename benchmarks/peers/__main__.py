"""Install the peers, and make the tables and the picture of docs/benchmarks.md.

python -m benchmarks.peers
"""

from benchmarks.quality import scores as quality
from benchmarks.speed import race as speed

if __name__ == "__main__":
    quality.main()
    speed.main()
