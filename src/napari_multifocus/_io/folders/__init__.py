"""Stacks that are spread over files: what their names, instruments and indexes say."""
