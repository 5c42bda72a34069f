name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        script: [run, release]
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/release installs the released commits.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.13
          cache: pip
      - run: bash .ci/${{ matrix.script }}
        env:
          # The first tutorial downloads its data here.
          PKF_CACHE: ${{ runner.temp }}/pkf

  python-3-12:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - run: pip install -e ".[test]" && pytest -n 2
