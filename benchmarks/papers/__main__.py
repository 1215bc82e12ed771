"""Redo each paper's experiments as far as the data allows, and print the tables of docs/papers.md.

    python -m benchmarks.papers [--pairs FOLDER] [--pcb FOLDER] [SECTION...]

docs/papers.md says where the standard test pairs and the circuit board come from. An experiment
whose folder is not given is skipped. A paper's own figure stands in brackets after ours.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.papers import artefacts, clarity, contourlets, morphology, pyramid, sparse, survey

# Each section's experiments, with the folder that each needs.
SECTIONS: dict[str, dict[Callable[..., None], str | None]] = {
    "morphology": {
        morphology.gradient_similarity: "pairs",
        morphology.blocks: None,
        morphology.running_time: None,
    },
    "clarity": {
        clarity.disk_pair: "pairs",
        clarity.two_triangles: None,
        clarity.block_sizes: None,
    },
    "sparse": {sparse.sparse_representation: "pairs"},
    "contourlets": {
        contourlets.contourlet_rules: "pairs",
        contourlets.difference_from_the_sharp_source: "pairs",
    },
    "pyramid": {
        pyramid.pyramid_against_wavelet: None,
        pyramid.edge_energy: None,
        pyramid.circuit_board: "pcb",
    },
    "artefacts": {artefacts.artefacts: None},
    "survey": {
        survey.published_metrics: "pairs",
        survey.published_dwt: "pairs",
        survey.real_pairs: "pairs",
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--pairs", type=Path, help="the folder of standard test pairs")
    parser.add_argument("--pcb", type=Path, help="the folder of pcb_001.jpg to pcb_007.jpg")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}. Choose from {', '.join(SECTIONS)}")
    for folder in (arguments.pairs, arguments.pcb):
        if folder and not folder.is_dir():
            parser.error(f"there is no folder {folder}")
    for section in arguments.sections or SECTIONS:
        for experiment, needs in SECTIONS[section].items():
            print(f"{section}: {experiment.__name__.replace('_', ' ')}\n")
            if needs is None:
                experiment()
            elif folder := getattr(arguments, needs):
                experiment(folder)
            else:
                print(f"Skipped, because it needs --{needs}.\n")


if __name__ == "__main__":
    main()
