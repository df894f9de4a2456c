name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        dolfinx: [conda-forge, wheel]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      # Without an environment to create, this only puts micromamba on the PATH.
      - uses: mamba-org/setup-micromamba@v2
        if: matrix.dolfinx == 'conda-forge'
        with:
          init-shell: none
      - run: .ci/run
        env:
          DOLFINX: ${{ matrix.dolfinx }}
