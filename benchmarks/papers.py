"""Redo each paper's experiments as far as the data allows, and print the tables of docs/papers.md.

    python benchmarks/papers.py [--pairs FOLDER] [--pcb FOLDER] [SECTION...]

docs/papers.md says where the standard test pairs and the circuit board come from. An experiment
whose folder is not given is skipped. A paper's own figure stands in brackets after ours.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import papers_artefacts
import papers_clarity
import papers_contourlets
import papers_morphology
import papers_pyramid
import papers_sparse
import papers_survey

# Each section's experiments, with the folder that each needs.
SECTIONS: dict[str, dict[Callable[..., None], str | None]] = {
    "morphology": {
        papers_morphology.gradient_similarity: "pairs",
        papers_morphology.blocks: None,
        papers_morphology.running_time: None,
    },
    "clarity": {
        papers_clarity.disk_pair: "pairs",
        papers_clarity.two_triangles: None,
        papers_clarity.block_sizes: None,
    },
    "sparse": {papers_sparse.sparse_representation: "pairs"},
    "contourlets": {
        papers_contourlets.contourlet_rules: "pairs",
        papers_contourlets.difference_from_the_sharp_source: "pairs",
    },
    "pyramid": {
        papers_pyramid.pyramid_against_wavelet: None,
        papers_pyramid.edge_energy: None,
        papers_pyramid.circuit_board: "pcb",
    },
    "artefacts": {papers_artefacts.artefacts: None},
    "survey": {
        papers_survey.published_metrics: "pairs",
        papers_survey.published_dwt: "pairs",
        papers_survey.real_pairs: "pairs",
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
