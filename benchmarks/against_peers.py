"""Install the peers, and make the tables and the picture of docs/benchmarks.md.

python benchmarks/against_peers.py
"""

import quality
import speed

if __name__ == "__main__":
    quality.main()
    speed.main()
