"""The methods of the five papers, one file each, and the baselines that they compare with."""
