"""Runs the script of docs/analysis.md, and writes its figure."""

import page_figure

if __name__ == "__main__":
    page_figure.write("analysis")
