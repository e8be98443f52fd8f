# `robustcli init ci` writes this workflow and gate.sh. robustcli is in no package index, so set the
# repository variable ROBUSTCLI to git+URL@COMMIT of its repository, or to the path of a wheel.
name: robust design
on: [push, pull_request]
jobs:
  study:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - name: Install robustcli, and what the simulator needs
        env:
          ROBUSTCLI: ${{ vars.ROBUSTCLI }}
        run: |
          pip install "${ROBUSTCLI:?set this repository variable to a git URL or a wheel}"
          if [ -f requirements.txt ]; then pip install -r requirements.txt; fi
      # Any earlier run directory will do: robustcli works out what in it still holds.
      - uses: actions/cache/restore@v4
        with:
          path: runs
          key: runs-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: runs-
      - run: sh gate.sh study.yaml --jobs 2
      - uses: actions/cache/save@v4
        if: always()
        with:
          path: runs
          key: runs-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: |
            result.json
            runs/study/report.html
            runs/study/*.parquet
