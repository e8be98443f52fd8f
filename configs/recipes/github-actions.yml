# Copy to .github/workflows/, with gate.sh beside study.yaml and robustcli in requirements.txt.
name: robust design
on: [push, pull_request]
jobs:
  study:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install -r requirements.txt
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
            runs/study/*.parquet
