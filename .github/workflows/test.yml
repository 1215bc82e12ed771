# The tests have so far been run on Linux only, and this workflow has only been linted.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
        include:
          - {os: ubuntu-latest, python: "3.12", generic: true}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Get OpenGL, which the Windows runner lacks
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - name: Compile for any processor, without AVX
        if: matrix.generic
        run: echo NUMBA_CPU_NAME=generic >> "$GITHUB_ENV"
      - run: scripts/test
        env:
          MULTIFOCUS_PYTHON: python
