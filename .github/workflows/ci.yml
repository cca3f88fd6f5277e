name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: ${{ matrix.libraries }} libraries
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { libraries: tested, environment: checks }
          - { libraries: lowest, environment: lowest }
    steps:
      - uses: actions/checkout@v6
        with:
          # tests/released runs the released commits, and skips in a shallow clone.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version-file: .python-version
      - uses: actions/setup-node@v6
        with:
          node-version: 26
      - name: Install what examples/programs need
        run: |
          sudo apt-get update
          sudo apt-get install --yes libgmp-dev
          npm ci --prefix examples/programs/node-seal
      - run: .ci/run -e ${{ matrix.environment }}
      - name: Put the cost table in the summary
        if: ${{ !cancelled() && hashFiles('.tox/costs.json') != '' }}
        run: .tox/checks/bin/cryptorec report .tox/costs.json --format markdown >> "$GITHUB_STEP_SUMMARY"
