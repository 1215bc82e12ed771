"""Install the peers, and race them in quality and in speed.

python -m benchmarks.peers
"""

from benchmarks.quality import scores as quality
from benchmarks.speed import race as speed

if __name__ == "__main__":
    quality.main()
    speed.main()
