# Builds the wheels and the command for a tag such as v0.1.0, and attaches them to a draft release.
#
# UNTRIED: this workflow has never been run, and graphdep has never been built for macOS, Windows or Arm. Start it by
# hand and try its artifacts before the first tag. It uploads nothing to PyPI.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 180
    defaults:
      run:
        shell: bash
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install stable --profile minimal && rustup default stable

      # On Linux this builds in a container with an old C library, so that the wheel runs on most systems.
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: "2_28"
          args: --release --manifest-path python/Cargo.toml --out wheels

      - name: Test the wheel
        run: |
          python -m pip install --requirement python/requirements-test.txt wheels/*.whl
          python -m pytest python

      # The container has left its build folder to root.
      - name: Build the command
        run: |
          [[ "$RUNNER_OS" == Linux ]] && export CARGO_TARGET_DIR="$RUNNER_TEMP/target"
          cargo install --locked --path . --target "$TARGET" --root staged
          staged/bin/graphdep discover --data docs/tutorial/export
          cp LICENSE README.md staged/bin/
          tar -czf "graphdep-$TARGET.tar.gz" -C staged/bin .

      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: |
            wheels/*.whl
            graphdep-*.tar.gz
          if-no-files-found: error

  draft:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: built
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" built/wheels/*.whl built/*.tar.gz
        env:
          GH_TOKEN: ${{ github.token }}
