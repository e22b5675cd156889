"""Runs the script of docs/flagships.md, and writes its figure."""

import page_figure

if __name__ == "__main__":
    page_figure.write("flagships")
