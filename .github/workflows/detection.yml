# Whether `security` still finds every planted bug and every known leak. It is too slow for each push.
name: Detection

on:
  schedule:
    - cron: "23 3 * * 0"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  plan:
    runs-on: ubuntu-latest
    timeout-minutes: 5
    outputs:
      parts: ${{ steps.list.outputs.parts }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - id: list
        name: Give a job to each file of bugs, and one to the gallery
        run: |
          parts=$(basename --suffix=.toml tests/mutants/bugs/*.toml |
            jq --null-input --raw-input --compact-output \
              '[(inputs | {suite: "mutants", names: .}), {suite: "gallery", names: ""}]')
          echo "parts=$parts" >> "$GITHUB_OUTPUT"

  detect:
    name: ${{ matrix.suite }} ${{ matrix.names }}
    needs: plan
    runs-on: ubuntu-latest
    timeout-minutes: 360
    strategy:
      fail-fast: false
      matrix:
        include: ${{ fromJSON(needs.plan.outputs.parts) }}
    env:
      SUITE: ${{ matrix.suite }}
      NAMES: ${{ matrix.names }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version-file: .python-version
      - run: pip install --editable ".[private,test]"
      - run: python -m "tests.$SUITE.suite" ${NAMES:+"$NAMES"} --json results.json
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: ${{ matrix.suite }}-${{ strategy.job-index }}
          path: results.json
